from app.api.routing import Ctx, Who, keyed_router
from app.services.forecasts import visits
from app.services.forecasts.visits import Prediction, PredictRequest, TrajectoryRequest, TrajectoryVerdict

router = keyed_router("Screening")


@router.post("/predict")
def predict(context: Ctx, caller: Who, request: PredictRequest) -> Prediction:
    """Intervals and a credible region for each coming visit, and the chance that all fall in given ranges.

    Role: screen.
    """
    return visits.predict(context, caller, request)


@router.post("/screen/trajectory")
def screen_trajectory(context: Ctx, caller: Who, request: TrajectoryRequest) -> TrajectoryVerdict:
    """Judge several new visits together, as one trajectory. Stores nothing. Role: screen."""
    return visits.screen_trajectory(context, caller, request)
