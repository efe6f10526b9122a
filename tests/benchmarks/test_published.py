from benchmarks import publish, readme
from benchmarks.harness.results import PUBLISHED, Results


def test_the_manuals_tables_are_those_of_the_results_file():
    stored = {path.name: path.read_text() for path in publish.FOLDER.glob("*.csv")}
    assert stored == publish.tables(Results(PUBLISHED))
    assert "summary.csv" in stored


def test_the_readmes_figures_are_those_of_the_results_file():
    text = readme.PATH.read_text()
    stale = text.replace(readme.END, f"100x\n{readme.END}")
    assert readme.with_figures(stale, Results(PUBLISHED)) == text
