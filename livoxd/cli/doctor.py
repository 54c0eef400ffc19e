import logging
from itertools import zip_longest
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import require_a_sensor, with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings


@click.command("doctor")
@with_settings
def command(settings: "Settings") -> int:
    """Check the chain from this host to the sensor's data, and say how to mend what fails.

    Beside a running service it asks the service. Otherwise it sets the sensor up itself.

    \b
    Example:
      livoxd doctor --set sensor.address=127.0.0.2
    """
    from livoxd.common.network import PortTaken
    from livoxd.common.problems import printable
    from livoxd.tools.airfield.checks import NAMES, Finding, examine
    from livoxd.tools.airfield.sources import own_link, running_service, sensors_in_reach, watch
    from livoxd.tools.airfield.swarm import examine_swarm

    for quiet in "livoxd.flight.service", "livoxd.pipeline":  # the findings say it all
        logging.getLogger(quiet).setLevel(logging.ERROR)
    after = None
    if service := running_service(settings):
        click.echo("Asking the running service, which keeps its stream.")
        before, after = watch(service)
        findings = list(examine(before, after))
    else:
        require_a_sensor(settings)
        try:
            with own_link(settings) as link:
                before, after = watch(link)
            findings = list(examine(before, after))
        except PortTaken as error:
            findings = [Finding("present"), Finding("one is taken", str(error))]
    if findings[-1].seen == "no reply" and (others := sensors_in_reach(settings)):
        findings[-1] = Finding(
            f"none from {settings.sensor.address}", f"livoxd discover finds {others}; correct sensor.address"
        )
    checks = dict(zip_longest(NAMES, findings))
    if after and after.swarm:
        checks |= examine_swarm(after.swarm, tracking=bool(service))
    for name, finding in checks.items():
        verdict, colour = (
            ("skip", None) if not finding else ("FAIL", "red") if finding.remedy else ("ok", "green")
        )
        seen = printable(finding.seen) if finding else ""
        click.echo(f"{click.style(f'{verdict:5}', colour)}{name:16}{seen}".rstrip())
        if finding and finding.remedy:
            click.echo(f"{'':21}> {printable(finding.remedy)}")
    return int(any(finding and finding.remedy for finding in checks.values()))
