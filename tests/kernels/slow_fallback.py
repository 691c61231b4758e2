"""`Auto` takes minutes to compile without numba's internals. For `make test-fallback`."""

from tests.kernels.test_fallback import compare_without_an_internal


def test_without_an_internal_auto_answers_the_same(tmp_path):
    compare_without_an_internal(["Auto"], tmp_path)
