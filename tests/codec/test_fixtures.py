import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax.codec.format import VERSION
from tests.fixtures import compressed

VERSIONS = range(1, VERSION + 1)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", compressed.arrays())
def test_a_stored_array_opens(name, version):
    y = compressed.arrays()[name][0]
    got = ptjax.decompress(compressed.FOLDER / f"{name}-v{version}.ptz")
    assert (got.dtype, got.shape, got.tobytes()) == (y.dtype, y.shape, y.tobytes())


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stored_table_opens(version):
    got = ptjax.read(compressed.FOLDER / f"table-v{version}.ptz", covariates="temp")
    assert_frame_equal(got, compressed.table(), check_exact=True)


def test_every_machine_and_version_of_jax_writes_the_same_bytes(tmp_path):
    compressed.write(tmp_path)
    stored = {path.name: path.read_bytes() for path in compressed.FOLDER.glob(f"*-v{VERSION}.ptz")}
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == stored
