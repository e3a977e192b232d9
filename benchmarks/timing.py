import timeit


def best_s(function, repeats=5):
    """The quickest of several calls, after one to warm up."""
    function()
    return min(timeit.repeat(function, number=1, repeat=repeats))
