import pandas as pd
import pytest

import visitscreen
from app.stats.simulation import eczema_trial
from tests.scan.helpers import WRONG


@pytest.fixture(scope="session")
def frame():
    """Twenty subjects, one of whom has an EASI with a slipped decimal point and a name that is markup."""
    rows = [(subject, site, time, *values) for subject, site, time, values in eczema_trial(3, 20, 2).rows()]
    frame = pd.DataFrame(rows, columns=["subject", "site", "week", "easi", "iga", "scorad"])
    at = frame[(frame.week == 4) & (frame.easi > 12)].index[0]
    frame.loc[at, "easi"] = round(10 * frame.easi[at], 1)
    frame["subject"] = frame.subject.replace(frame.subject[at], WRONG)
    return frame.assign(arm=frame.groupby("subject").ngroup() % 2)


@pytest.fixture(scope="session")
def scanned(frame, once):
    return once("small-scan", lambda: visitscreen.scan(frame))
