import pytest


@pytest.fixture
def machine(tmp_path):
    """Describe a machine by the files that Linux would show; returns their root."""

    def describe(files):
        for name, text in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")
        return tmp_path

    return describe
