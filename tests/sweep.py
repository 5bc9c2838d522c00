"""The gallery for slow tests: `make test` takes a law of each kind, `make sweep` the rest."""

import pytest

from tests.gallery import GALLERY, REPRESENTATIVE

SWEPT = [*REPRESENTATIVE] + [
    pytest.param(law, marks=pytest.mark.sweep) for law in GALLERY if law not in REPRESENTATIVE
]
