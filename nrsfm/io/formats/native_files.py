"""The files that nrsfm itself stores, in any of their containers."""

from nrsfm.io import native
from nrsfm.io.request import Layout, Request
from nrsfm.io.variables import Variables


def matches(variables: Variables, request: Request) -> bool:
    return bool(native.format_of(variables)) and request.var is None


def read(variables: Variables, request: Request) -> native.Stored:
    if request.layout != Layout(body=request.body, camera=request.camera):
        request.notes.append("--layout is not used, since a native file states its own")
    if request.from_one:
        from nrsfm.io.containers.matlab_fields import from_matlab

        variables = from_matlab(variables)
    return native.from_fields(variables)
