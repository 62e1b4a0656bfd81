import os
import subprocess
import sys

import pytest

PRICES = """
from limited_repair._utils.jit import kernel
FEE = {fee}
@kernel
def price():
    return {price} + FEE
"""
BILL = """
from limited_repair._utils.jit import kernel
from .prices import price
@kernel
def bill(count):
    return count * price()
"""


@pytest.fixture
def shop(tmp_path):
    """Runs a kernel that calls one in another file, in a new process.

    Each run gives what was printed (the bill, and whether numba was imported) and whether it announced compiling.
    """
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "bill.py").write_text(BILL)

    def run(price, fee, work):
        (tmp_path / "shop" / "prices.py").write_text(PRICES.format(price=price, fee=fee))
        code = f"import sys; from shop.bill import bill; print(bill.for_work({work})(3), 'numba' in sys.modules)"
        env = os.environ | {"LIMITED_REPAIR_COMPILE": ""}
        done = subprocess.run([sys.executable, "-Bc", code], capture_output=True, text=True, cwd=tmp_path, env=env)
        return done.stdout.strip(), "Compiling" in done.stderr

    return run


@pytest.mark.slow
def test_a_small_job_is_not_compiled_and_a_large_one_says_so_once(shop, tmp_path):
    assert shop(30, 0, work=100) == ("90 False", False)
    assert shop(30, 0, work=1e9) == ("90 True", True)
    assert shop(30, 0, work=1e9) == ("90 True", False)
    (tmp_path / "shop" / "bill.py").write_text(BILL + "# A note.")
    assert shop(30, 0, work=1e9) == ("90 True", True)


@pytest.mark.slow
def test_an_edit_to_a_function_or_a_constant_in_another_file_never_runs_stale_code(shop):
    for price, fee, expected in ((30, 0, "90 True"), (60, 0, "180 True"), (60, 1, "183 True")):
        printed, _ = shop(price, fee, work=1e9)
        assert printed == expected
