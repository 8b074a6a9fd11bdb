"""What the tests of calibration share."""

import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

import renewcap
from renewcap.calibration import checks, hourly


def german_folder():
    if not (folder := os.environ.get("RENEWCAP_DATA")):
        pytest.skip("RENEWCAP_DATA does not name the folder of the German data")
    return Path(folder)


def calibrate(data, **options):
    """The model, and all its warnings as one text."""
    fit = renewcap.calibrate  # imported here, since libraries may warn on import
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(data, **options)
    assert all(warning.category is UserWarning for warning in caught), [w.message for w in caught]
    return model, " ".join(str(warning.message) for warning in caught)


@contextmanager
def hasty():
    """Hourly fits that simulate little, for tests that do not judge their accuracy."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"YEARS": 1, "JACOBIAN_YEARS": 0.25, "EVALUATIONS": 2, "JACOBIANS": 1}.items():
            patch.setattr(hourly, name, value)
        patch.setattr(checks, "SIMULATED_DAYS", 1000)
        yield
