import numpy as np
import pytest

from wmfstats import OptionError, simulate

SHAPES = {  # columns and true columns at n = 100, 300 and 500
    1: ([10, 10, 10], [3, 3, 3]),
    2: ([10, 17, 22], [3, 8, 13]),
    3: ([32, 72, 106], [3, 8, 13]),
    4: ([10, 17, 22], [3, 6, 9]),
    5: ([32, 72, 106], [6, 9, 12]),
    6: ([32, 72, 106], [6, 9, 12]),
}


@pytest.mark.parametrize("number", SHAPES)
def test_scenarios_have_the_papers_shapes_and_noise(number):
    drawn = [simulate.scenario(number, n) for n in (100, 300, 500)]
    assert ([len(s.beta) for s in drawn], [len(s.true_model) for s in drawn]) == SHAPES[number]
    data, beta = drawn[-1].data, drawn[-1].beta
    assert (data["y"] - data[beta.index] @ beta).std() == pytest.approx(
        3 if number <= 4 else 5, rel=0.1
    )
    correlation = {4: 0.5, 5: 0.5, 6: 0.99}.get(number, 0.3)
    assert data["x1"].corr(data["x2"]) == pytest.approx(
        correlation, abs=0.005 if number == 6 else 0.12
    )


def test_the_examples():
    data = simulate.example1(20_000).data
    slopes, squares = np.linalg.lstsq(data.drop(columns="y"), data["y"], rcond=None)[:2]
    np.testing.assert_allclose(slopes, [3, 1.5, 0, 0, 2, 0, 0, 0, 0, 0], atol=0.08)
    assert squares[0] / 20_000 == pytest.approx(9, rel=0.03)
    assert not simulate.example1().data.equals(simulate.example1(random_state=1).data)
    truth = simulate.logistic_example(20_000)
    chance = 1 / (1 + np.exp(-truth.data[truth.beta.index] @ truth.beta))
    assert truth.true_model == ["x1", "x2", "x5"]
    assert truth.data["y"][chance > 0.7].mean() == pytest.approx(
        chance[chance > 0.7].mean(), abs=0.01
    )


@pytest.mark.parametrize("arguments", [(7, 100), (2, 5), (2, 5000), (1, 10.5)])
def test_impossible_scenarios_are_refused(arguments):
    with pytest.raises(OptionError):
        simulate.scenario(*arguments)
