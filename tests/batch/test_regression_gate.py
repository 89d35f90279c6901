"""nrsfm's own regression gate. After a gain, copy the new figures into samples-baseline.csv."""

from pathlib import Path


def test_the_default_is_no_worse_on_the_samples_than_it_was(cli, repository):
    run = cli(
        *("batch", repository / "configs/suites/samples.yaml", "-o", "out", "--json"),
        *("--data", repository / "data", "--tolerance", 0.15),
        *("--baseline", Path(__file__).with_name("samples-baseline.csv")),
    )
    assert run.json["regressions"] == 0
    assert "baseline" not in run.err
