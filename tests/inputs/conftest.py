import pytest

from tests.inputs.checks import Regressor, Search


@pytest.fixture(params=[Regressor(), Search()], ids=["regressor", "search"])
def kind(request):
    """Each of the two estimators, with its own independent reference."""
    return request.param
