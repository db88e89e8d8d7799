"""Moves the secrets in a database's URL to the environment, since every user of a machine can see a command line."""

import re
from urllib.parse import unquote

from .messages import warn

POSTGRES = ("postgres://", "postgresql://")
AFTER_USER = re.compile(r"(\w+://[^:/?#]*):([^/?#]+)(@.*)", re.DOTALL)
ADBC_SECRET = re.compile("pass|pwd|secret|token|key|auth|credential|uri", re.IGNORECASE)


def without_secrets(places: list[str], environment: dict[str, str]) -> list[str]:
    places = [without_adbc_secrets(own, environment) if own.startswith("adbc:") else own for own in places]
    split = {own: split_password(own) for own in places if own.startswith(POSTGRES)}
    passwords = {password for _, password in split.values()}
    if len(passwords) > 1:
        # There is one variable, and a password must not go to a server that it was not meant for.
        warn("the URLs differ in their passwords, so these stay on `por`'s command line")
    elif passwords and (password := passwords.pop()) is not None:
        environment["PGPASSWORD"] = password
        return [split[own][0] if own in split else own for own in places]
    return places


def split_password(url: str) -> tuple[str, str | None]:
    password = None
    if found := AFTER_USER.fullmatch(url):
        url, password = found[1] + found[3], unquote(found[2])
    start, _, query = url.partition("?")
    others = []
    for option in filter(None, query.split("&")):
        if option.startswith("password="):
            password = unquote(option.removeprefix("password="))
        else:
            others.append(option)
    return (f"{start}?{'&'.join(others)}" if others else start), password


def without_adbc_secrets(url: str, environment: dict[str, str]) -> str:
    def moved(option: re.Match[str]) -> str:
        name, value = option.groups()
        is_plain_uri = name == "uri" and not re.search("[@%=]", value)
        if not ADBC_SECRET.search(name) or is_plain_uri or value.startswith("env:"):
            return option[0]
        variable = f"POR_ADBC_SECRET_{len(environment)}"
        environment[variable] = unquote(value)
        return f"{name}=env:{variable}"

    return re.sub(r"(?<=[?&])([^=&]+)=([^&]*)", moved, url)
