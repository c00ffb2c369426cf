"""The visitscreen service."""

from app import moved

moved.install()
