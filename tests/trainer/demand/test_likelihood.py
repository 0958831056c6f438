from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from trainer.demand.likelihood import Sample

WIDTH = 4


@pytest.fixture
def point():
    random = np.random.default_rng(0)
    columns = np.sort(random.random((60, WIDTH)).argsort(axis=1)[:, :3], axis=1).astype(np.uint16)
    weights = (random.random((60, 3)) * (random.random((60, 3)) < 0.8)).astype(np.float32)
    sample = Sample(columns, weights, random.normal(size=60), random.random(60) < 0.3, random.random(60))
    return sample, random.normal(size=3 * WIDTH)


def indexes(sample, flat):
    return sample.indexes(flat.reshape(3, WIDTH))


def test_the_score_is_the_gradient_of_the_likelihood(point):
    sample, at = point
    gradient = approx_fprime(at, lambda flat: sample.log_likelihood(indexes(sample, flat)), 1e-6)
    assert sample.score_and_information(indexes(sample, at), WIDTH)[0] == pytest.approx(gradient, abs=1e-4)


def test_the_information_is_the_expected_curvature(point):
    sample, at = point
    expected = replace(sample, sold=sample.chance(indexes(sample, at)))
    curvature = approx_fprime(at, lambda flat: expected.score_and_information(indexes(sample, flat), WIDTH)[0], 1e-6)
    assert sample.score_and_information(indexes(sample, at), WIDTH)[1] == pytest.approx(-curvature, abs=1e-4)
