"""Sends letters over SMTP, with the server's certificate verified."""

import asyncio
import contextlib
import logging
import os
import ssl
from email.message import EmailMessage
from email.utils import format_datetime

import aiosmtplib

from drivers.settings import split_address
from scada.errors import UserError
from scada.protection.outbox import Letter, Outbox
from scada.site.model import Site
from scada.site.sections import MailSection
from scada.times import to_datetime

log = logging.getLogger(__name__)

DEADLINE_S = 20.0


class MailError(UserError):
    def __init__(self, message: str, *, refused: bool = False) -> None:
        super().__init__(message)
        self.refused = refused


def compose(site: Site, mail: MailSection, letter: Letter) -> EmailMessage:
    message = EmailMessage()
    message["From"], message["To"] = mail.sender, letter.recipient
    # One line, so that no text can add a header.
    subject = " ".join(letter.subject.split())[:200].replace("=?", "= ?")
    message["Subject"] = f"[{site.name}{', simulated' if site.simulated else ''}] {subject}"
    message["Date"] = format_datetime(to_datetime(letter.created_ns, site.zone))
    message["Message-ID"] = f"<{letter.id}@{mail.sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(letter.body.encode(errors="replace").decode())
    return message


async def send_letter(site: Site, mail: MailSection, letter: Letter) -> None:
    host, port = split_address(mail.server)
    if mail.password_env and mail.password_env not in os.environ:
        raise MailError(f"mail.password_env: set the environment variable {mail.password_env}")
    try:
        # Loading certificates reads the disk, which protection must not wait for.
        tls = (
            None
            if mail.security == "none"
            else await asyncio.to_thread(ssl.create_default_context, cafile=mail.ca_file)
        )
        client = aiosmtplib.SMTP(
            hostname=host,
            port=port,
            username=mail.username,
            password=os.environ[mail.password_env] if mail.password_env else None,
            use_tls=mail.security == "tls",
            start_tls=mail.security == "starttls",
            tls_context=tls,
        )
        with contextlib.closing(client):
            async with asyncio.timeout(DEADLINE_S):
                await client.connect()
                await client.send_message(compose(site, mail, letter))
            # The letter has been taken, however the goodbye goes.
            with contextlib.suppress(aiosmtplib.SMTPException, OSError):
                await client.quit(timeout=2)
    except (aiosmtplib.SMTPRecipientsRefused, aiosmtplib.SMTPDataError) as error:
        raise MailError(f"{mail.server} refused the letter to {letter.recipient}: {error}", refused=True) from None
    except (aiosmtplib.SMTPException, OSError, ValueError) as error:
        raise MailError(f"cannot send through {mail.server}: {str(error) or 'no answer'}") from None


async def deliver(site: Site, mail: MailSection, outbox: Outbox) -> None:
    """Try everything that is due. One bad address holds up nobody else."""
    for letter in outbox.due():
        try:
            await send_letter(site, mail, letter)
        except MailError as error:
            if str(error) != outbox.error:
                log.warning("%s", error)
            if not error.refused:
                return outbox.unreachable(str(error))
            outbox.refused(letter, str(error))
        else:
            outbox.delivered(letter)
    return None
