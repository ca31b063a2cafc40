"""A random sample of a class map to check, and the accuracy and areas that its answers give."""

from hsijax.assessment.accuracy import score_sample
from hsijax.assessment.evaluation import evaluate
from hsijax.assessment.random_sample import CheckSample, draw_sample
from hsijax.assessment.sample_file import Answers, read_sample, write_sample

__all__ = [
    "Answers", "CheckSample", "draw_sample", "evaluate", "read_sample", "score_sample",
    "write_sample",
]  # fmt: skip
