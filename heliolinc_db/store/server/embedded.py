"""The embedded PostgreSQL server, which runs while some command needs it.

It listens on a socket in a private folder, and on request also on a loopback port, for one role
that can only read. Three `flock` files in the database's folder coordinate commands, and the kernel
releases them however a process ends:

- control.lock is held while starting or stopping the server;
- users.lock is shared by the commands that use it, and the last one out stops it;
- server.lock is inherited by all of the server's processes, so it tells whether any is alive.
"""

import contextlib
import fcntl
import hashlib
import os
import secrets
import shutil
import signal
import socket
import stat
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from heliolinc_db.errors import DatabaseError, UserError, naming_full_disk
from heliolinc_db.store.core.ddl import SCHEMA
from heliolinc_db.store.server.binaries import MAJOR_VERSION, server_account, server_program

ROLE = "heliolinc"
READER = "heliolinc_reader"
PORT = 5432  # It names the socket.
LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 600  # Recovery after a crash, or a last checkpoint, can take minutes.
POLL_SECONDS = 0.01
LEAST_FREE_BYTES = 64 << 20  # A new database takes about this much, and so may a recovery.
# Written to postgresql.conf once, so ALTER SYSTEM can override them.
TUNING = f"""
search_path = '{SCHEMA}, public'
timezone = 'UTC'
shared_buffers = 1GB
work_mem = 64MB
maintenance_work_mem = 256MB
max_locks_per_transaction = 256
wal_level = minimal
max_wal_senders = 0
max_wal_size = 4GB
wal_init_zero = off
io_method = sync
jit = off
random_page_cost = 1.5
log_checkpoints = off
client_connection_check_interval = 1s
"""
# The lines of postmaster.pid; see PostgreSQL's pidfile.h.
_PID_LINE, _PORT_LINE, _SOCKET_LINE, _ADDRESS_LINE, _STATUS_LINE = 0, 3, 4, 5, 7
_ACCESS_WITH_PORT = f"local all all trust\nhost postgres {READER} {LOOPBACK}/32 scram-sha-256\n"


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class EmbeddedServer:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.expanduser().resolve()
        self._data = self.folder / "pgdata"
        self._keep_marker = self.folder / "keep-running"
        self._child: subprocess.Popen[bytes] | None = None
        self.password_file = self.folder / "reader-password"

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Keep the server up for the length of the block."""
        self._make_folder()
        with self._lock_file("users") as users:
            self._users = users
            try:
                with self._locked("control"):
                    if self._socket_is_gone() and not self._is_held("users"):
                        self._shut_down()
                    fcntl.flock(users, fcntl.LOCK_SH)
                    self._start()
                yield
            finally:
                with self._locked("control"):
                    fcntl.flock(users, fcntl.LOCK_UN)
                    if not self._keep_marker.exists() and not self._is_held("users"):
                        self._shut_down()

    def url(self) -> str:
        """The server's address, restarting it first if it has died. Use inside `running`."""
        with self._locked("control"):
            self._start()
            host = quote(self._pid_file()[_SOCKET_LINE], safe="")
        return f"postgresql://{ROLE}@/postgres?host={host}&port={PORT}"

    def listen(self, port: int) -> int:
        """Restart the server on a loopback port too, which is returned. 0 means any that is free.

        Use inside `running`, with no connection open. The port closes when the server stops.
        """
        with self._locked("control"):
            if (current := self.port()) and port in (0, current):
                return current
            try:
                with socket.create_server((LOOPBACK, port)) as trial:
                    port = trial.getsockname()[1]
            except OSError as error:
                cause = os.strerror(error.errno or 0)
                raise UserError(f"port {port} cannot be used ({cause}): choose another") from None
            fcntl.flock(self._users, fcntl.LOCK_UN)
            is_in_use = self._is_held("users")
            fcntl.flock(self._users, fcntl.LOCK_SH)
            if is_in_use:
                raise UserError(
                    "the server must restart to open a port, and other commands are using it: "
                    "run this again when they have ended"
                )
            self._shut_down()
            self._start(port)
        return port

    def port(self) -> int | None:
        """The loopback port on which the running server listens, if it does."""
        lines = self._pid_file()
        listens = len(lines) > _ADDRESS_LINE and lines[_ADDRESS_LINE].strip()
        return int(lines[_PORT_LINE]) if listens else None

    def reader_password(self) -> str:
        """It is made once and kept, so that a client's saved settings outlast a restart."""
        with open(self.password_file, "a+", opener=_privately) as file, self._locked("control"):
            file.seek(0)
            if not (password := file.read().strip()):
                password = secrets.token_hex(16)
                print(password, file=file, flush=True)
        return password

    def has_own_folder(self) -> bool:
        """Whether the folder holds a database, or the beginnings of one, or is there and empty."""
        if not self.folder.is_dir():
            return False
        names = set(os.listdir(self.folder)) - {"lost+found"}
        return not names or bool(names & {self._data.name, "control.lock"})

    def keep_running(self) -> None:
        """Leave the server up after the last command, until `stop`."""
        self._keep_marker.touch()

    def is_kept_running(self) -> bool:
        return self._keep_marker.exists()

    def stop(self) -> bool:
        """Return False if commands still use the server; the last of them will stop it."""
        if not self._data.is_dir():
            return True
        with self._locked("control"):
            self._keep_marker.unlink(missing_ok=True)
            if self._is_held("users"):
                return False
            self._shut_down()
        return True

    def _make_folder(self) -> None:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"cannot use {self.folder} as the database folder ({error.strerror}): "
                "give --db a folder that you can write to, or a postgresql:// URL"
            ) from None

    @contextlib.contextmanager
    def _lock_file(self, name: str) -> Iterator[int]:
        descriptor = os.open(self.folder / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    @contextlib.contextmanager
    def _locked(self, name: str) -> Iterator[int]:
        with self._lock_file(name) as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield descriptor

    def _is_held(self, name: str) -> bool:
        with self._lock_file(name) as descriptor:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def _pid_file(self) -> list[str]:
        try:
            return (self._data / "postmaster.pid").read_text(errors="replace").splitlines()
        except FileNotFoundError:
            return []

    def _announced_socket(self) -> Path | None:
        """The socket of a server that has said that it is ready, though it may have died since."""
        lines = self._pid_file()
        if len(lines) <= _STATUS_LINE or lines[_STATUS_LINE].strip() != "ready":
            return None
        return Path(lines[_SOCKET_LINE]) / f".s.PGSQL.{PORT}"

    def _socket_is_gone(self) -> bool:
        path = self._announced_socket()
        return path is not None and not path.exists() and path == self._announced_socket()

    def _is_ready(self) -> bool:
        from psycopg import pq

        if (path := self._announced_socket()) is None:
            return False
        address = f"host='{path.parent}' port={PORT} user={ROLE} dbname=postgres"
        return pq.PGconn.ping(address.encode()) == pq.Ping.OK

    def _start(self, port: int | None = None) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        launched = False
        while time.monotonic() < deadline:
            if not self._is_held("server"):
                if launched:
                    raise self._failure("did not start")
                with naming_full_disk(self.folder):
                    self._launch(port)
                launched = True
            elif self._is_ready():
                return
            elif self._socket_is_gone():
                raise UserError(
                    f"the server of {self.folder} is in use, but its socket in /tmp has been "
                    "removed or is in another container: run again when its commands have ended"
                )
            time.sleep(POLL_SECONDS)
        raise self._failure(f"was not ready after {PATIENCE_SECONDS} s")

    def _launch(self, port: int | None) -> None:
        if not self._data.is_dir():
            self._initialise()
        version = (self._data / "PG_VERSION").read_text().strip()
        if version != str(MAJOR_VERSION):
            raise UserError(
                f"{self._data} was written by PostgreSQL {version} and this heliolinc-db carries "
                f"{MAJOR_VERSION}: open it with the release that wrote it, or a later one"
            )
        # No process of the server is alive, so whatever it left behind is stale.
        self._keep_marker.unlink(missing_ok=True)
        (self._data / "postmaster.pid").unlink(missing_ok=True)
        sockets = self._socket_folder()
        settings = ["-h", LOOPBACK if port else "", "-p", str(port or PORT), "-k", str(sockets)]
        if port:
            (access := sockets / "pg_hba.conf").write_text(_ACCESS_WITH_PORT)
            access.chmod(0o644)  # The server's account may not be ours. The folder is private.
            settings += ["-c", f"hba_file={access}"]
        if port not in (None, PORT):  # A socket is named for the port, and its URL must not change.
            (sockets / f".s.PGSQL.{PORT}").symlink_to(f".s.PGSQL.{port}")
        with self._locked("server") as alive:
            self._child = self._spawn("postgres", self._data, settings, alive)

    def _initialise(self) -> None:
        for abandoned in self.folder.glob("pgdata.new-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        draft = Path(tempfile.mkdtemp(prefix="pgdata.new-", dir=self.folder))
        options = ["-U", ROLE, "-E", "UTF8", "--no-locale", "--auth-local=trust"]
        if self._spawn("initdb", draft, [*options, "--auth-host=reject"]).wait() != 0:
            raise self._failure("could not be set up")
        with (draft / "postgresql.conf").open("a") as settings:
            settings.write(TUNING)
        draft.rename(self._data)

    def _account(self) -> tuple[int, int] | None:
        """Root runs another user's database as that user, and so does not take it from them."""
        folder = self.folder.stat()
        theirs = self._data.is_dir() and self._data.stat().st_uid == folder.st_uid != 0
        return (folder.st_uid, folder.st_gid) if theirs and os.geteuid() == 0 else server_account()

    def _socket_folder(self) -> Path:
        """A private folder with a short path, since a socket's path ends at about 100 bytes."""
        account = self._account()
        owner = account[0] if account else os.geteuid()
        name = hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:16]
        sockets = Path("/tmp") / f"heliolinc-db-{name}"
        with contextlib.suppress(FileNotFoundError):
            found = sockets.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == owner:
                shutil.rmtree(sockets)
        try:
            sockets.mkdir(mode=0o700)
        except FileExistsError:  # Somebody else's.
            sockets = Path(tempfile.mkdtemp(prefix="heliolinc-db-", dir="/tmp"))
        if account:
            os.chown(sockets, *account)
        return sockets

    def _spawn(
        self, program: str, data: Path, options: list[str], *inherited: int
    ) -> subprocess.Popen[bytes]:
        account = self._account()
        handle = os.open(data, os.O_RDONLY | os.O_DIRECTORY)
        log = os.open(self.folder / "server.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        try:
            if account and data.stat().st_uid != account[0]:  # New, or copied here by root.
                for path in (data, *data.rglob("*")):
                    os.chown(path, *account, follow_symlinks=False)
            # Through an open descriptor the account reaches its data below folders closed to it.
            by_handle = account is not None and Path("/proc/self/fd").is_dir()
            where = f"/proc/self/fd/{handle}" if by_handle else str(data)
            return subprocess.Popen(
                [server_program(program), "-D", where, *options],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env={"PATH": os.defpath, "LC_ALL": "C"},
                pass_fds=(handle, *inherited),
                start_new_session=True,
                user=account[0] if account else None,
                group=account[1] if account else None,
                extra_groups=[] if account else None,
            )
        finally:
            os.close(handle)
            os.close(log)

    def _shut_down(self) -> None:
        lines = self._pid_file()
        if lines and self._is_held("server"):
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(lines[_PID_LINE]), signal.SIGINT)  # PostgreSQL's "fast" shutdown
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._is_held("server"):
            if time.monotonic() > deadline:
                raise self._failure(f"did not stop within {PATIENCE_SECONDS} s")
            time.sleep(POLL_SECONDS)
        if self._child:
            self._child.wait()
        if len(lines) > _SOCKET_LINE:
            with contextlib.suppress(OSError):
                for name in ("pg_hba.conf", f".s.PGSQL.{PORT}"):
                    Path(lines[_SOCKET_LINE], name).unlink(missing_ok=True)
                os.rmdir(lines[_SOCKET_LINE])

    def _failure(self, what: str) -> UserError:
        log = self.folder / "server.log"
        tail = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
        message = f"the embedded PostgreSQL {what}. The end of {log} says:\n{tail}"
        # On a full disk, the log may not have been written either.
        if "No space left" in tail or shutil.disk_usage(self.folder).free < LEAST_FREE_BYTES:
            return DatabaseError(f"the disk that holds {self.folder} is full, and {message}")
        return UserError(message)
