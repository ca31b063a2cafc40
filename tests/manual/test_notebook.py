import nbformat
import pytest
from nbclient import NotebookClient

from tests.manual.running import ROOT

CLAIMS = """
assert accuracy(probabilities, test) > 0.6
assert scores.shape == (4, 3) and scores[0].max() < scores[2].min()
assert crf_loss(log_weight) < crf_loss(0.0) - 0.05
assert accuracy(maps["With the CRF"], test) > accuracy(probabilities, test) + 0.05
"""


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_it_says():
    notebook = nbformat.read(ROOT / "examples/plain_jax.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=600).execute()
    assert "image/png" in notebook.cells[-2].outputs[0].data
