"""The databases on which exported SQL is tested."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import psycopg
import pytest


def postgresql_programs():
    """Debian keeps the server's programs off the PATH."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    if found and os.name == "posix":
        return Path(found[0]).resolve().parent
    stop = pytest.fail if os.environ.get("REQUIRE_POSTGRESQL") else pytest.skip
    return stop("No PostgreSQL server with Unix sockets is installed. On Debian: apt-get install postgresql")


@contextmanager
def postgresql():
    """A server of our own, which listens only on a socket in its temporary folder."""
    programs = postgresql_programs()
    owner = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:  # pytest's own are closed to others, and too long for a socket
        if owner:
            shutil.chown(folder, owner)

        def run(program, *arguments):
            command = [programs / program, "--pgdata", "data", *arguments]
            done = subprocess.run(command, cwd=folder, user=owner, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr

        run("initdb", "--no-sync", "--no-locale", "--encoding=UTF8", "--auth=trust", "--username=tester")
        run("pg_ctl", "start", "--log=log", f"--options=-k '{folder}' -p 5432 -c listen_addresses='' -c fsync=off")
        try:
            with psycopg.connect(host=folder, port=5432, user="tester", dbname="postgres", autocommit=True) as server:
                server.prepare_threshold = None  # a prepared INSERT would keep the types of an earlier test's table
                yield server
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


DATABASES = {
    "SQLite": lambda: closing(sqlite3.connect(":memory:")),
    "DuckDB": duckdb.connect,
    "PostgreSQL": postgresql,
}


@pytest.fixture(scope="module", params=DATABASES)
def database(request):
    with DATABASES[request.param]() as connection:
        yield connection
