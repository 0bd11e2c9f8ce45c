from itertools import count

import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a new file, whose name says nothing of its format."""
    numbers = count(1)

    def save(content):
        path = tmp_path / f"input-{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save
