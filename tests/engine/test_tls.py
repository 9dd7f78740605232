"""TLS comes from Dask's own configuration. Every address here is on the loopback interface."""

import json
import shutil
import subprocess
from pathlib import Path

import dask
import pytest

from tests.support import job_file

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on the PATH")

TLS = "distributed.comm.tls"


def certified(name):
    """Dask's settings for a new certificate that is its own authority."""
    cert, key = (str(Path(f"{name}.{kind}").resolve()) for kind in ("pem", "key"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    command = ["openssl", *request.split(), "-subj", f"/CN={name}", "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    roles = ("client", "scheduler", "worker")
    pairs = {f"{TLS}.{r}.{k}": v for r in roles for k, v in (("cert", cert), ("key", key))}
    return {f"{TLS}.ca-file": cert, **pairs}


def test_a_tls_scheduler_is_joined_with_certificates_and_explained_without(cli):
    from distributed import LocalCluster, Security

    job = job_file("steps: [synth: {records: 4, traces: 3, samples: 50}, write: out.su]")
    right, wrong = certified("site"), certified("stranger")
    with dask.config.set(right):
        security = Security()
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tls://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        security=security,
    ) as cluster:
        address = cluster.scheduler_address
        for settings, scheduler, complaint in (
            ({}, address, "needs certificates; set distributed.comm.tls.ca-file"),
            (right | {f"{TLS}.client.key": "absent.key"}, address, "absent.key): no such file"),
            (wrong, address, "check the address and the certificates"),
            ({"distributed.comm.require-encryption": True}, "tcp" + address[3:], "tls:// address"),
        ):
            with dask.config.set(settings):
                done = cli(job, "--scheduler", scheduler)
            assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr
        with dask.config.set(right):
            assert cli(job, "--scheduler", address, "--run-dir", "run").returncode == 0
    assert len(json.loads(Path("run/manifest.json").read_text())["workers"]) == 1


def test_local_workers_that_must_be_encrypted_need_certificates_too(cli):
    with dask.config.set({"distributed.comm.require-encryption": True}):
        done = cli(job_file("steps: [synth, write: out.su]"), "--workers", 1)
    assert (done.returncode, "needs certificates" in done.stderr) == (2, True)
