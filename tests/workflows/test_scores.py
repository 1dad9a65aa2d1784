import numpy as np
import pytest
from scipy import stats

from sstpref.workflows.scores import score_table, scores


def test_scores_match_the_normal_distribution():
    random = np.random.default_rng(0)
    truth, mean, sd = random.normal(size=200), random.normal(size=200), random.uniform(0.3, 2, 200)
    result = scores([*truth, np.nan], [*mean, 0], [*sd**2, 1])
    low, high = stats.norm.interval(0.95, mean, sd)
    assert result["ignorance"] == pytest.approx(-stats.norm.logpdf(truth, mean, sd).mean() - np.log(2 * np.pi) / 2)
    assert result["coverage"] == np.mean((low <= truth) & (truth <= high))
    assert result["bias"] == pytest.approx(mean.mean() - truth.mean())
    assert result["rmse"] == pytest.approx(np.linalg.norm(mean - truth) / 200**0.5)


def test_nothing_to_score():
    assert np.isnan(list(scores([], [], []).values())).all()


def test_a_background_has_a_short_row_in_the_table():
    rows = {"ignorable": scores([0.0], [1.0], [1.0]), "background": {"bias": -2.0, "rmse": 2.0}}
    _, model, background = (line.split() for line in score_table(rows, "degree_Celsius").splitlines())
    assert (model, background) == (
        ["ignorable", "+1.000", "1.000", "0.500", "100.0%"],
        ["background", "-2.000", "2.000"],
    )
