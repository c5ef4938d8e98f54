import subprocess
import sys

SCRIPT = """
import sys
import placement, scipy, strategies.exact
assert "scipy.stats" not in sys.modules and sys.modules["scipy"] is scipy
from pyomo.common.dependencies import scipy as pyomos
print(pyomos.stats.norm.cdf(0))
"""


def test_scipy_stats_is_not_loaded_until_pyomo_needs_it():
    ran = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert ran.stdout.strip() == "0.5", ran.stderr
