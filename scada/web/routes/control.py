"""Alarms, the brake, test mail, and the demo's buttons."""

from typing import Annotated, Any, Literal, Self

from fastapi import Depends, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from drivers.simulator import Fault
from scada.errors import NotFound, Refused, suggest
from scada.store.journal import storable
from scada.studies.history import parse_period
from scada.web.context import Context, Ctx, Local
from scada.web.gate import guarded_router, needs
from scada.web.replies import Alarm, BrakeStatus

router = guarded_router("control")

LONGEST_SHELF_S = 30 * 86_400


async def _commander(request: Request, context: Ctx, site: str | None = None) -> str:
    if site not in (None, context.site.name):
        raise Refused(f"commands act only on the local site, {context.site.name}")
    name: str = request.state.user.name
    return name


Commander = Annotated[str, Depends(_commander)]
Text = Annotated[str, Field(max_length=500), AfterValidator(storable)]
Reason = Annotated[Text, Field(min_length=1)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class BrakeCommand(Body):
    action: Literal["apply", "release", "lock", "unlock"]
    reason: Text = ""

    @model_validator(mode="after")
    def _check_reason(self) -> Self:
        if self.action != "apply" and not self.reason:
            raise ValueError(f"to {self.action} the brake, give a reason")
        return self


class Explained(Body):
    reason: Reason


class Shelving(Explained):
    duration: str = Field(examples=["2h"])


class MailTest(Body):
    group: str | None = None


class DemoCommand(Body):
    scenario: str | None = None
    device: str | None = None
    fault: Fault = Fault.UNPLUGGED


@router.get("/alarms", openapi_extra=needs("reader"), response_model=list[Alarm])
async def alarms(context: Local) -> Any:
    return context.present.alarms()


@router.post("/alarms/{name}/acknowledge", openapi_extra=needs("operator"), response_model=Alarm)
async def acknowledge(context: Ctx, user: Commander, name: str) -> Any:
    """Stops the reminders. It never releases the brake."""
    return await context.acquisition().ask("alarm", name=name, action="acknowledge", user=user)


@router.post("/alarms/{name}/shelve", openapi_extra=needs("operator"), response_model=Alarm)
async def shelve(context: Ctx, user: Commander, name: str, body: Shelving) -> Any:
    """Hides the alarm for up to 30 days. Its trip, and the trip's mail, still work."""
    if (seconds := parse_period(body.duration, "duration", whole_seconds=False)) > LONGEST_SHELF_S:
        raise Refused("an alarm can be shelved for 30 days at most; an admin can take it out of service")
    link = context.acquisition()
    return await link.ask("alarm", name=name, action="shelve", user=user, reason=body.reason, seconds=seconds)


@router.post("/alarms/{name}/out-of-service", openapi_extra=needs("admin"), response_model=Alarm)
async def take_out_of_service(context: Ctx, user: Commander, name: str, body: Explained) -> Any:
    """As shelving, with no expiry."""
    return await context.acquisition().ask("alarm", name=name, action="take_out", user=user, reason=body.reason)


@router.post("/alarms/{name}/resume", openapi_extra=needs("operator"), response_model=Alarm)
async def resume(context: Ctx, user: Commander, name: str) -> Any:
    """Ends shelving or out-of-service."""
    return await context.acquisition().ask("alarm", name=name, action="resume", user=user)


@router.get("/turbines/{name}/brake", openapi_extra=needs("reader"), response_model=BrakeStatus)
async def brake(context: Local, name: str) -> Any:
    brakes = context.present.brakes()
    if name not in brakes:
        raise NotFound(f"there is no turbine {name!r}; {suggest(name, brakes)}")
    return brakes[name]


@router.post("/turbines/{name}/brake", openapi_extra=needs("operator"), response_model=BrakeStatus)
async def command_brake(context: Ctx, user: Commander, name: str, body: BrakeCommand) -> Any:
    """A release is tried once and answers with its outcome: 409 names the cause of a refusal."""
    return await context.acquisition().ask("brake", turbine=name, action=body.action, user=user, reason=body.reason)


@router.post("/mail/test", openapi_extra=needs("operator"))
async def test_mail(context: Ctx, user: Commander, body: MailTest | None = None) -> dict[str, list[str]]:
    return {"sent_to": await context.acquisition().ask("mail_test", group=body and body.group, user=user)}


async def _ask_demo(context: Context, **arguments: Any) -> dict[str, Any]:
    if not context.demo:
        raise NotFound("this is not the demo")
    state: dict[str, Any] = await context.acquisition().ask("demo", **arguments)
    return state


@router.get("/demo", openapi_extra=needs("reader"))
async def demo_state(context: Ctx) -> dict[str, Any]:
    """In `scada demo` only: the scenarios, each simulator's fault, and the mail that was sent."""
    return await _ask_demo(context)


@router.post("/demo", openapi_extra=needs("operator"))
async def demo_command(context: Ctx, user: Commander, body: DemoCommand) -> dict[str, Any]:
    """In `scada demo` only: start a scenario, or give a device a fault."""
    return await _ask_demo(context, **body.model_dump())
