import pytest

from bayesimg.cli.main import main

QUICK = ["--sampler", "laplace", "--draws", "100"]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code
