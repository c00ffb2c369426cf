"""Settings, read from `VISITSCREEN_*` environment variables."""

from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

ENV_PREFIX = "VISITSCREEN_"
LOCAL_HOSTS = ("127.0.0.1", "localhost", "::1")


def is_protected(address: str) -> bool:
    """Whether what is sent there is encrypted, or stays on this machine."""
    try:
        url = urlsplit(address)
    except ValueError:
        return False
    return bool(url.hostname) and (
        url.scheme == "https" or (url.scheme == "http" and url.hostname in LOCAL_HOSTS)
    )


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str | None = Field(None, repr=False)
    redis_url: str | None = Field(None, repr=False)
    admin_key: SecretStr | None = None
    secret_key: str | None = Field(None, repr=False)
    data_dir: Path = Path("visitscreen-data")
    cache_megabytes: int = Field(128, ge=1)
    sampler: Literal["auto", "stanli", "cmdstan"] = "auto"
    job_lease_seconds: float = Field(30, ge=1)
    job_timeout_seconds: float = Field(4 * 3600, gt=0)
    job_niceness: int = Field(10, ge=0, le=19)
    site_refresh_seconds: float = Field(900, gt=0)
    outbound: bool = True
    outbound_timeout_seconds: float = Field(20, gt=0, le=600)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    public_url: str | None = None
    oidc_issuer: str | None = None
    oidc_client_id: str | None = Field(None, validate_default=True)
    oidc_client_secret: str | None = Field(None, repr=False)
    oidc_scopes: str = "openid profile email"
    oidc_groups_claim: str = "groups"

    @field_validator("public_url", "oidc_issuer")
    @classmethod
    def _check_address(cls, url: str | None) -> str | None:
        if url and not is_protected(url):
            raise ValueError("must start with https://, unless it is on this machine")
        return url and url.rstrip("/")

    @field_validator("oidc_client_id")
    @classmethod
    def _check_client(cls, client_id: str | None, info: ValidationInfo) -> str | None:
        if "oidc_issuer" in info.data and bool(client_id) != bool(info.data["oidc_issuer"]):
            raise ValueError(f"must be set together with {ENV_PREFIX}OIDC_ISSUER")
        return client_id

    @field_validator("database_url")
    @classmethod
    def _check_database(cls, url: str | None) -> str | None:
        if url and not url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
            raise ValueError("must start with postgresql://; leave it unset to use SQLite")
        return url

    @field_validator("redis_url")
    @classmethod
    def _check_redis(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @property
    def secret_keys(self) -> list[str]:
        return [key.strip() for key in (self.secret_key or "").split(",") if key.strip()]

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these settings, less the admin key."""
        values = self.model_dump(exclude={"admin_key"}) | {"admin_key": None}
        return {
            ENV_PREFIX + name.upper(): "" if value is None else str(value) for name, value in values.items()
        }
