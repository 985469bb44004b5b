import contextlib
import email
import ssl

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from scada.protection.clock import Clock
from scada.protection.outbox import Letter, Outbox
from scada.protection.smtp import MailError, deliver, send_letter
from scada.station.memory import Memory
from tests.support import free_port, make_site
from tests.support.history import SONIC, T0
from tests.support.service import scada

# aiosmtpd warns of its own use of Session.login_data, and of AUTH on a socket that is TLS from the start.
pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")
LETTER = Letter("abc", "operator@example.edu", "Subject", "Body", T0)


class Inbox(list):
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content))
        return "250 OK"


@contextlib.contextmanager
def server(port, **options):
    controller = Controller(inbox := Inbox(), hostname="127.0.0.1", port=port, **options)
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()


def mail_site(folder, port, security="none", more=""):
    table = f'[mail]\nserver = "127.0.0.1:{port}"\nsecurity = "{security}"\nfrom = "turbine@example.edu"\n'
    return make_site(folder, f'{SONIC}{table}groups.operators = ["operator@example.edu"]\n{more}')


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.parametrize("fault", [None, "authority", "name", "password"])
async def test_tls_and_login(tmp_path, monkeypatch, security, fault):
    authority, port = trustme.CA(), free_port()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("other.example.edu" if fault == "name" else "127.0.0.1").configure_cert(tls)
    (trustme.CA() if fault == "authority" else authority).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("MAIL_PASSWORD", "wrong" if fault == "password" else "secret")
    site = mail_site(tmp_path, port, security, 'ca_file = "ca.pem"\nusername = "me"\npassword_env = "MAIL_PASSWORD"')

    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=(login.login, login.password) == (b"me", b"secret"), handled=False)

    options = {"tls_context": tls} if security == "starttls" else {"ssl_context": tls, "auth_require_tls": False}
    with server(port, authenticator=check, auth_required=True, **options) as inbox:
        failure = pytest.raises(MailError, match="credentials" if fault == "password" else "certificate")
        with failure if fault else contextlib.nullcontext():
            await send_letter(site, site.file.mail, LETTER)
    assert len(inbox) == (0 if fault else 1)


async def test_a_server_without_starttls_gets_nothing(tmp_path):
    site = mail_site(tmp_path, port := free_port(), "starttls")
    with server(port) as inbox, pytest.raises(MailError, match="STARTTLS"):
        await send_letter(site, site.file.mail, LETTER)
    assert not inbox


async def test_text_cannot_add_a_header(tmp_path):
    site = mail_site(tmp_path, port := free_port())
    subject = "x\r\nBcc: stranger@example.edu\r\n\r\n=?utf-8?q?=0ABcc=3A_y?="
    with server(port) as inbox:
        await send_letter(site, site.file.mail, Letter("abc", "operator@example.edu", subject, "\r\n.\r\nQUIT", T0))
    assert inbox[0]["Bcc"] is None and "QUIT" in inbox[0].get_payload()


async def test_retries_keep_their_message_id_and_a_bad_address_holds_up_nobody(tmp_path):
    site, memory, clock = mail_site(tmp_path, port := free_port()), Memory(), Clock(lambda: 0.0, lambda: T0)
    outbox = Outbox(memory, clock, 600)
    outbox.add(["nobody@example.edu", "a@example.edu", "b@example.edu"], "Subject", "Body")
    ids = [f"<{letter.id}@example.edu>" for letter in outbox.due()]
    await deliver(site, site.file.mail, outbox)
    assert len(outbox) == 3 and not outbox.due()
    with server(port) as inbox:
        for _restart in range(2):
            await deliver(site, site.file.mail, outbox := Outbox(memory, clock, 600))
    assert [message["Message-ID"] for message in inbox] == ids[1:]
    assert len(outbox) == 1 and "nobody@example.edu" in outbox.error


def test_the_command_sends_a_test_message_or_says_why_not(tmp_path):
    site = mail_site(tmp_path, port := free_port())
    assert "cannot send through" in scada("mail-test", site.path, check=False).stderr
    with server(port) as inbox:
        scada("mail-test", site.path)
    assert inbox[0]["Subject"] == "[test, simulated] Test message"


async def test_after_a_long_outage_letters_keep_their_order_and_a_refused_one_gets_its_day(tmp_path):
    site, now = mail_site(tmp_path, port := free_port()), [0.0]
    outbox = Outbox(Memory(), Clock(lambda: now[0], lambda: T0), 600)
    outbox.add(["nobody@example.edu", "a@example.edu"], "old", "")
    for now[0] in (0, 100_000):
        await deliver(site, site.file.mail, outbox)
    outbox.add(["a@example.edu"], "new", "")
    with server(port) as inbox:
        await deliver(site, site.file.mail, outbox)
        assert [message["Subject"][-3:] for message in inbox] == ["old", "new"] and len(outbox) == 1
        now[0] += 86_400
        await deliver(site, site.file.mail, outbox)
    assert (len(outbox), outbox.dropped) == (0, 1)


async def test_a_letter_that_was_taken_is_sent_even_if_the_goodbye_fails(tmp_path, monkeypatch):
    async def hang_up(self, server, session, envelope):
        server.transport.abort()

    monkeypatch.setattr(Inbox, "handle_QUIT", hang_up, raising=False)
    site = mail_site(tmp_path, port := free_port())
    with server(port) as inbox:
        await send_letter(site, site.file.mail, LETTER)
    assert len(inbox) == 1
