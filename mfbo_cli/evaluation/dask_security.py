"""Dask runs any code that reaches it, so a connection that leaves loopback is encrypted."""

import ipaddress
import re
import shlex
from collections.abc import Mapping
from copy import copy
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

import psutil

from mfbo_cli.errors import InputError, missing_extra
from mfbo_cli.evaluation.settings import DaskSettings

_KEY = "dask.options.security"


def host_of(address: str) -> str:
    return urlsplit(f"//{address.rpartition('//')[2]}").hostname or ""


def is_exposed(settings: DaskSettings) -> bool:
    """Whether a connection may leave loopback. It opens none, and looks up no name."""
    if settings.address or settings.cluster == "local":
        return bool(settings.address) and not _is_loopback(host_of(str(settings.address)))
    options = settings.options
    scheduler = options.get("scheduler_options") or {}
    hosts = [scheduler[key] for key in ("host", "contact_address") if key in scheduler]
    interfaces = [options.get("interface")]
    interfaces += [] if "host" in scheduler else [scheduler.get("interface", settings.interface)]
    arguments = options.get("worker_extra_args") or options.get("extra") or ""
    line = arguments if isinstance(arguments, str) else " ".join(map(str, arguments))
    hosts += re.findall(r"--(?:host|listen-address|contact-address)[= ]+(\S+)", line)
    interfaces += re.findall(r"--interface[= ]+(\S+)", line)
    known = psutil.net_if_addrs()
    return not (
        all(_is_loopback(host_of(str(host))) for host in hosts)
        and all(any(_is_loopback(a.address) for a in known.get(i, ())) for i in interfaces if i)
    )


def is_declined(settings: DaskSettings) -> bool:
    """Whether the user has asked for plain TCP."""
    options = settings.options
    protocols = [options.get("protocol"), (options.get("scheduler_options") or {}).get("protocol")]
    is_plain = any(str(given).startswith("tcp") for given in protocols)
    is_plain |= str(settings.address).startswith("tcp://")
    return options.get("security") is False or (is_plain and not options.get("security"))


def security_for(settings: DaskSettings) -> Any:
    """Dask's `Security`, or None for plain TCP. A cluster of ours can make its own keys."""
    from distributed import Security

    given = settings.options.get("security")
    is_asked = bool(given) or str(settings.address).startswith("tls://")
    if is_declined(settings) or not (is_asked or is_exposed(settings)):
        return None
    if not isinstance(given, Mapping | bool | None):
        raise InputError(f"{_KEY} must be true, false, or a mapping of certificates' files.")
    try:
        stated: Any = Security(
            **{**(given if isinstance(given, Mapping) else {}), "require_encryption": True}
        )
    except TypeError as error:
        raise InputError(f"{_KEY}: {error}.") from None
    if stated.tls_ca_file:
        return stated
    if settings.address or isinstance(given, Mapping):
        raise InputError(
            f"An encrypted Dask connection needs certificates. Give {_KEY} their files, as "
            "tls_ca_file, tls_client_cert and so on. On a network that you trust, set it to false."
        )
    if find_spec("cryptography") is None:
        raise missing_extra(f"Encrypting Dask's connections (unless {_KEY} is false)", "dask")
    return Security.temporary()


def for_a_shell(security: Any) -> Any:
    """dask-jobqueue writes the files' paths into a job's script without quotes."""
    quoted = copy(security)
    for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
        if path := getattr(security, name):
            setattr(quoted, name, shlex.quote(path))
    return quoted


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
