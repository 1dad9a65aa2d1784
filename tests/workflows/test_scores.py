import numpy as np
import pytest
from scipy import stats

from sstpref.workflows.scores import scores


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
