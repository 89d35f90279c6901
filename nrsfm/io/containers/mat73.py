"""MAT files of version 7.3: HDF5, with every array's axes reversed."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.io.containers.hdf5 import attribute, members, open_file, read_array
from nrsfm.io.limits import MAX_HDF5_OBJECTS, Budget, check_nesting
from nrsfm.io.variables import Variables, columns_of, densified, flattened, text_of


def read_variables(path: Path, budget: Budget) -> Variables:
    variables: Variables = {}
    with open_file(path) as file:
        parser = _Parser(file, budget)
        for name, node in members(file):
            # Cells keep their contents under #refs#.
            if not name.startswith("#"):
                variables.update(flattened(name, parser.value(node, depth=0)))
    return variables


class _Parser:
    def __init__(self, file: h5py.File, budget: Budget) -> None:
        self._file = file
        self._budget = budget
        self._objects = 0

    def value(self, node: Any, depth: int) -> Any:
        """A node's value as `flattened` takes it."""
        check_nesting(depth)
        self._objects += 1
        if self._objects > MAX_HDF5_OBJECTS:
            raise InputError(f"is past the limit of {MAX_HDF5_OBJECTS:,} arrays; join them")
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                return self._sparse(node)
            return {name: self.value(child, depth + 1) for name, child in members(node)}
        is_text = attribute(node, "MATLAB_class") == "char"
        if attribute(node, "MATLAB_empty"):
            return np.array("") if is_text else np.zeros((0, 0))
        values = self._array(node)
        if h5py.check_ref_dtype(node.dtype):
            return [self.value(self._file[reference], depth + 1) for reference in values.ravel()]
        return text_of(values.T) if is_text else values.T

    def _sparse(self, group: h5py.Group) -> Array:
        parts = {name: self._array(node).ravel() for name, node in members(group)}
        rows, entries = (parts.get(name, np.zeros(0)) for name in ("ir", "data"))
        shape = (int(attribute(group, "MATLAB_sparse")), len(parts["jc"]) - 1)
        columns = columns_of(parts["jc"], len(rows))
        return densified(group.name.lstrip("/"), shape, rows, columns, entries, self._budget)

    def _array(self, dataset: h5py.Dataset) -> Array:
        values = read_array(dataset, self._budget)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values
