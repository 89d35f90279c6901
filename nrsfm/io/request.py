"""What a reader is asked for: the flags that settle what a file leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from nrsfm.core.errors import InputError, suggestion
from nrsfm.io.limits import Budget

Want = Literal["anything", "tracks", "truth", "matrix"]

# The axes that each layout spells out, slowest first: Frames, Points and Coordinates. A bar
# divides the rows of a matrix from its columns.
MATRIX_LAYOUTS = {
    "interleaved": "FC|P",
    "stacked": "CF|P",
    "interleaved-transposed": "P|FC",
    "stacked-transposed": "P|CF",
    "frame-rows": "F|PC",
    "frame-rows-stacked": "F|CP",
    "frame-columns": "PC|F",
    "frame-columns-stacked": "CP|F",
}
BLOCK_LAYOUTS = {name: name.upper() for name in ("fpc", "pfc", "cpf", "cfp", "fcp", "pcf")}
LAYOUTS = MATRIX_LAYOUTS | BLOCK_LAYOUTS

_WORDS: dict[str, tuple[str, object]] = {
    **{name: ("order", name) for name in LAYOUTS},
    "matrix": ("order", "matrix"),
    "2d": ("size", 2),
    "3d": ("size", 3),
    "yx": ("swapped", True),
    "mask=visible": ("mask_hides", False),
    "mask=hidden": ("mask_hides", True),
    "gap=nan": ("gap", float("nan")),
    "gap=0": ("gap", 0.0),
    "gap=-1": ("gap", -1.0),
    "decimal=point": ("decimal", "."),
    "decimal=comma": ("decimal", ","),
    "header=yes": ("header", True),
    "header=no": ("header", False),
    "truth-from=0": ("truth_from", 0),
    "truth-from=1": ("truth_from", 1),
}


@dataclass(frozen=True)
class Layout:
    """The words of `--layout`. None leaves a matter to be worked out from the data."""

    order: str | None = None
    size: int | None = None
    swapped: bool = False
    mask_hides: bool | None = None
    gap: float | None = None
    decimal: str | None = None
    header: bool | None = None
    truth_from: int | None = None

    @classmethod
    def parse(cls, text: str | None) -> "Layout":
        words = (text or "").lower().replace(",", " ").replace("_", "-").split()
        for word in words:
            if word not in _WORDS:
                raise InputError(f"no layout '{word}'; {suggestion(word, _WORDS)}")
        choices = dict(_WORDS[word] for word in words)
        if len(choices) < len(set(words)):
            raise InputError(f"the words of --layout {text} contradict each other; drop one")
        return cls(**choices)  # type: ignore[arg-type]


@dataclass
class Request:
    """One reading of one file. Readers add what they work out to `notes`."""

    budget: Budget
    want: Want = "anything"
    var: str | None = None
    layout: Layout = field(default_factory=Layout)
    individual: str | None = None
    from_one: bool = False  # whether the format counts points from 1, as MATLAB does
    notes: list[str] = field(default_factory=list)

    @property
    def wants_matrix(self) -> bool:
        """Whether a plain matrix stays as it is stored, and is not taken apart into tracks."""
        as_tracks = self.layout.order in LAYOUTS or self.layout.size is not None
        return self.layout.order == "matrix" or (self.want == "matrix" and not as_tracks)


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    items = [str(name)[:60] for name in names]
    return ", ".join(items[:limit] + ["..."] * (len(items) > limit))
