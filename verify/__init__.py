from verify._exact import Measures, exact
from verify._arrays import exact_array
from verify._optimal import optimal
