import numpy as np
import pytest
from support.files import csv_text


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Write an array, named arrays, rows of cells, text or bytes, to a file with no extension."""
    path = tmp_path_factory.mktemp("saved") / "file"

    def save(content, encoding="utf-8"):
        with path.open("wb") as file:
            if isinstance(content, np.ndarray):
                np.save(file, content)
            elif isinstance(content, dict):
                np.savez(file, **content)
            else:
                text = csv_text(content) if isinstance(content, list) else content
                file.write(text.encode(encoding) if isinstance(text, str) else text)
        return path

    return save
