import numpy as np
import pytest

from sstpref.models.preference.equations import Course, Sensed
from sstpref.models.sampling.movement import Steps


def eddies(x, y):
    return np.sin(x / 9) * np.sin(y / 7)


def temperature(x, y):
    return 10 + y / 15 + eddies(x, y)


def gradient(field, x, y):
    return np.array([field(x + 1e-20j, y).imag, field(x, y + 1e-20j).imag]) / 1e-20


@pytest.fixture(scope="session")
def course_of():
    """Animals with a heading and a speed, in water that is known exactly.

    ``steer`` gives the pull on the heading as a vector, and ``pace`` the logarithm of the speed, from x and y.
    """

    def course_of(steer=None, pace=None, seed=0, animals=12, count=100):
        random = np.random.default_rng(seed)
        here, heading, path = random.uniform(-40, 40, (2, animals)), random.uniform(0, 7, animals), []
        for _ in range(count + 2):
            path.append(here)
            if steer:
                east, north = steer(*here)
                heading = heading + north * np.cos(heading) - east * np.sin(heading)
            heading = heading + 0.5 * random.standard_normal(animals)
            speed = np.exp((pace(*here) if pace else 0) + 0.2 * random.standard_normal(animals))
            here = here + 2 * speed * np.array([np.cos(heading), np.sin(heading)])
        path = np.transpose(path, (1, 2, 0))
        legs, starts = np.diff(path), path[:, :, 1:-1].reshape(2, -1)
        steps = Steps(
            origin=np.arange(animals * count),
            animal=np.repeat(np.arange(animals), count),
            arrival=np.tile(np.arange(count, dtype=float), animals),
            duration=np.ones(animals * count),
            velocity=legs[:, :, 1:].reshape(2, -1),
            previous=legs[:, :, :-1].reshape(2, -1),
        )
        return Course(steps, starts.T, Sensed(temperature(*starts), gradient(temperature, *starts)), eddies(*starts))

    course_of.temperature, course_of.eddies = temperature, eddies
    course_of.gradient = lambda x, y, field=temperature: gradient(field, x, y)
    return course_of
