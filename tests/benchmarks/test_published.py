from benchmarks import publish
from benchmarks.harness.results import PUBLISHED, Results


def test_the_manuals_tables_are_those_of_the_results_file():
    stored = {path.name: path.read_text() for path in publish.FOLDER.glob("*.csv")}
    assert stored == publish.tables(Results(PUBLISHED))
    assert "summary.csv" in stored
