from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image, ImageSequence
from support import pictures

import nrsfm
from nrsfm.plotting import style
from nrsfm.plotting.output import KINDS, save_plot

pytestmark = pytest.mark.filterwarnings("error")
EVERYTHING = pictures.SCENES | pictures.MATRICES


def has_colour(picture, colour):
    pixels = np.asarray(picture.convert("RGB"))[picture.height // 10 : -picture.height // 8]
    return (abs(pixels - 255 * np.array(to_rgb(colour))).max(axis=2) < 25).any()


@pytest.fixture
def files(cli):
    result, truth = pictures.walker()
    nrsfm.save(result, "result.h5")
    nrsfm.save(truth, "truth.h5")
    nrsfm.save(pictures.completion()[0], "filled.h5")


@pytest.mark.parametrize("name", EVERYTHING)
def test_everything_has_an_overview(name, tmp_path):
    item, truth = EVERYTHING[name]()
    save_plot(item, tmp_path / "a.png", truth, title=pictures.MARKUP)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.width == 1440
        assert has_colour(picture, style.TRUTH) or truth is None
        assert has_colour(picture, style.ESTIMATE) or not hasattr(item, "stages")


@pytest.mark.parametrize("name", ["walker", "holes", "sheet", "rigid", "tracks"])
def test_a_gif_has_a_picture_for_each_frame(name, tmp_path):
    item, truth = pictures.SCENES[name]()
    save_plot(item, tmp_path / "a.gif", truth)
    with Image.open(tmp_path / "a.gif") as gif:
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(gif)]
    assert len({frame.tobytes() for frame in frames}) == len(item.tracks)
    assert has_colour(frames[-1], style.TRUTH) == (truth is not None)
    assert name != "walker" or has_colour(frames[-1], style.OUTLIER)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_part_by_itself(cli, files, kind):
    assert (
        cli("plot", "result.h5", "--truth", "truth.h5", "--kind", kind, "-o", "a.svg").status == 0
    )
    text = Path("a.svg").read_text()
    ElementTree.fromstring(text)
    words = {"shapes": "from the side", "convergence": "planted"}
    assert words.get(kind, kind) in text and "<b " not in text.replace("<!-- </script><b ", "")


def test_the_reprojection_is_charted_unless_it_is_exact(tmp_path):
    result, _ = pictures.walker()
    result.stages = []
    result.uncertainty = None
    for shift in (0, 2):
        result.reprojection += shift
        save_plot(result, tmp_path / "a.svg")
        assert ("reprojection rms" in (tmp_path / "a.svg").read_text()) == bool(shift)


def test_default_name_chosen_frames_and_the_same_file_twice(cli, files):
    assert cli("plot", "result.h5", "--json").json == {"output": "result.png"}
    for name in ("a.pdf", "b.pdf", "a.svg"):
        cli("plot", "result.h5", "-o", name, "--kind", "reprojection", "--frame", 4)
    assert Path("a.pdf").read_bytes() == Path("b.pdf").read_bytes()
    assert "frame 4" in Path("a.svg").read_text() and "frame 0" not in Path("a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.h5", "absent.h5"),
        ("result.h5 -o truth.h5", ".png"),
        ("result.h5 -o nowhere/a.png", "no folder"),
        ("result.h5 --kind shape", "did you mean 'shapes'"),
        ("result.h5 --kind error", "--truth"),
        ("result.h5 --frame 6", "from 0 to 5"),
        ("result.h5 -o a.gif --frame 1", "still"),
        ("truth.h5 --kind convergence", "no history"),
        ("filled.h5 -o a.html", "matrix"),
        ("filled.h5 --kind shapes", "matrix"),
    ],
)
def test_refusals_write_nothing(cli, files, arguments, words):
    cli("plot", *arguments.split()).refused(words)
    assert len(list(Path().iterdir())) == 3
