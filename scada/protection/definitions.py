"""Every alarm that a site has, with the text that tells the operator what to do."""

from collections.abc import Iterator

from drivers.settings import format_duration
from scada.protection.lifecycle import Definition
from scada.site.model import Site
from scada.site.rules import AlarmRule, Priority

_Text = tuple[Priority, str, str]

_SERVICE: dict[str, _Text] = {
    "store": (
        "high",
        "The database cannot be written",
        "Bring the database back. Data waits in the spool meanwhile, for as long as the disk has room.",
    ),
    "disk": (
        "high",
        "The station's disk is nearly full, or cannot be written",
        "Free some space, or lower store.keep_waveforms. Waveforms are being dropped first.",
    ),
    "data_loss": (
        "high",
        "Samples are being lost",
        "The journal's gaps say which and why. Check the disk, the station's load and the link to the device.",
    ),
    "mail": ("medium", "Alarm mail cannot be sent", "Check the mail server, then try `scada mail-test`."),
    "fault": (
        "critical",
        "Protection is not evaluating its rules",
        "The heartbeat has stopped, so the PLC should brake. Check the turbine, read the log, and restart the service.",
    ),
}
_BRAKE: dict[str, _Text] = {
    "brake_unconfirmed": (
        "critical",
        "The PLC has not confirmed the brake",
        "Assume that the rotor is not braked. Apply the brake by hand, then check the PLC and its link.",
    ),
    "rotor_not_slowing": (
        "critical",
        "The brake is applied and the rotor is not slowing",
        "Keep people away from the turbine. Check the dump resistor and its contactor; strong wind can overcome them.",
    ),
    "brake_external": (
        "high",
        "The PLC or a person has applied the brake",
        "Find out why: a hand switch, the PLC's own trip, or a lost heartbeat after a restart. Then release it.",
    ),
    "brake_held": (
        "high",
        "The brake stays applied until an operator releases it",
        "It will not release by itself. The Control page says why it is held, and what blocks a release.",
    ),
    "brake_link": (
        "high",
        "The brake's tags cannot be read or written",
        "A trip may not reach the PLC. Run `scada check --probe`, and check the tags and the PLC's mode.",
    ),
    "second_writer": (
        "critical",
        "Something else is writing the heartbeat",
        "Find and stop the other station or program: it can hide this service's death from the PLC.",
    ),
}


def rule_period(site: Site, rule: AlarmRule) -> int | None:
    """The period of the statistic that a rule watches; None if it watches samples."""
    if rule.channel in site.channels:
        return None
    return int(rule.period or (600 if 600 in site.periods else site.periods[-1]))


def rule_limit(site: Site, rule: AlarmRule) -> str:
    period = rule_period(site, rule)
    return rule.describe(site.unit_of(rule.channel)) + (f" over {format_duration(period)}" if period else "")


def watches_input(rule: AlarmRule) -> bool:
    return rule.brake is not None or rule.on_bad_input is not None


def definitions(site: Site) -> Iterator[Definition]:
    groups = tuple(site.file.mail.service_groups()) if site.file.mail else ()
    for name, rule in site.file.alarms.items():
        yield from _of_rule(site, name, rule, groups)
    for name, turbine in site.file.turbines.items():
        if turbine.brake:
            sources = site.channels[turbine.brake.applied].sources
            for key, text in _BRAKE.items():
                # A brake that is not confirmed is never hidden behind its device's alarm.
                hidden_by = sources if key == "brake_link" else frozenset()
                yield Definition(f"{name}.{key}", *text, groups, hidden_by, turbine=name)
    for name, baseline in site.file.baselines.items():
        yield Definition(
            f"{name}.baseline",
            baseline.priority,
            f"A feature of {name} has moved away from its healthy baseline",
            "Look for ice, dirt, damage and loose bolts. If the change is harmless, declare a new healthy range.",
            tuple(baseline.notify),
            frozenset().union(*(site.channels[feature].sources for feature in baseline.features)),
            limit=f"beyond {baseline.sigmas:g} standard deviations for {format_duration(baseline.lasting)}",
        )
    for name in site.live_devices():
        action = "Check its power and cable; the System page shows the last error. It reconnects by itself."
        yield Definition(f"{name}.communication", "high", f"No good data from {name}", action, groups)
    for key, text in _SERVICE.items():
        yield Definition(f"service.{key}", *text, groups)


def _of_rule(site: Site, name: str, rule: AlarmRule, service_groups: tuple[str, ...]) -> Iterator[Definition]:
    channels = [rule.channel, *(condition.channel for condition in rule.only_while)]
    sources = frozenset().union(*(channel.sources for each in channels for channel in site.inputs_of(each)))
    # Someone must always hear of a trip.
    notify = tuple(rule.notify) or (service_groups if rule.brake else ())
    limit = rule_limit(site, rule)
    usual = "Check that the brake has applied, and find the cause before you release it."
    action = rule.action or (usual if rule.brake else f"Look at the trend of {rule.channel} and find the cause.")
    description = rule.description or f"{rule.channel} is {limit}"
    yield Definition(name, rule.priority, description, action, notify, sources, rule.channel, limit, rule.brake)
    if watches_input(rule):
        yield Definition(
            f"{name}.input",
            "high",
            f"The alarm {name} has no good data from {' or '.join(dict.fromkeys(channels))}",
            "The rule cannot protect anything now. Check the sensor and its device.",
            notify,
            sources,
            rule.channel,
            turbine=rule.brake,
        )
