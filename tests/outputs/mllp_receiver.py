"""hl7apy's MLLP server and parser, on loopback. qtvlive itself uses neither."""

import threading
from collections import namedtuple

import hl7
from hl7apy.mllp import AbstractHandler, MLLPServer
from hl7apy.parser import parse_message

VALUES, ALARM = "ORU^R01^ORU_R01", "ORU^R40^ORU_R40"
Heard = namedtuple("Heard", "episode patient event phase state")


class Received:
    """One message. Fields are looked up with python-hl7, which is many times quicker."""

    def __init__(self, text):
        self.text, self.message = text, hl7.parse(text)
        self.type, self.id = self.field("MSH", 9), self.field("MSH", 10)

    def field(self, segment, number):
        return str(self.message.segment(segment)(number))

    def observations(self):
        """The fields of each OBX, by the name in its code."""
        rows = [[str(field) for field in segment] + [""] * 18 for segment in self.message.segments("OBX")]
        return {row[3].split("^")[1 if row[3].endswith("MDC") else 0]: row for row in rows}

    def facet(self, name):
        return self.observations()[f"MDC_ATTR_{name}"][5]

    def validated(self):
        """HL7 v2.6 has no ORU_R40, to which IHE gave the segments of ORU_R01."""
        message = parse_message(self.text.replace(ALARM, VALUES), find_groups=True)
        assert message.validate()
        return message


class _Handler(AbstractHandler):
    def __init__(self, text, receiver):
        super().__init__(text)
        self.receiver = receiver

    def reply(self):
        received = Received(self.incoming_message)
        self.receiver.seen.append(received)
        answer = self.receiver.answer(received)
        if f"MSA|AA|{received.id}" in answer:
            self.receiver.accepted.append(received)
        return answer


def acknowledgement(control_id, code="AA", text=""):
    return f"\x0bMSH|^~\\&|||||20270115||ACK|1|P|2.6\rMSA|{code}|{control_id}|{text}\r\x1c\r"


class Receiver(MLLPServer):
    """It holds its port from the start, and refuses connections until `start`."""

    daemon_threads = True

    def __init__(self):
        super().__init__("127.0.0.1", 0, dict.fromkeys((VALUES, ALARM), (_Handler, self)), timeout=60)
        self.port = self.server_address[1]
        self.seen, self.accepted, self.tls, self._thread = [], [], None, None
        self.answer = lambda received: acknowledgement(received.id)

    def server_activate(self):
        pass

    def get_request(self):
        link, address = super().get_request()
        return self.tls.wrap_socket(link, server_side=True) if self.tls else link, address

    def handle_error(self, request, client_address):
        """The sender rightly hangs up on a slow answer."""

    def start(self):
        self.socket.listen()
        self._thread = threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        if self._thread:
            self.shutdown()
        self.server_close()

    def of_type(self, message_type):
        return [received for received in self.accepted if received.type == message_type]

    def picture(self):
        picture = Picture()
        for received in list(self.accepted):
            picture.take(received.text)
        return picture


class Picture:
    """What a receiver knows: each alarm, by the id of its first message, as its newest message has it."""

    def __init__(self):
        self.states, self.heard, self.values_of = {}, [], []

    def take(self, text):
        rows = [segment.split("|") + [""] * 30 for segment in text.split("\r")]
        header, patient, request = rows[0], rows[1][3].partition("^")[0].strip('"') or None, rows[3]
        if header[8] == VALUES:
            self.values_of.append(patient)
            return
        facets = {row[4].rpartition(".")[2]: row for row in rows if row[0] == "OBX" and row[4].count(".") == 4}
        episode = request[29][1:].partition("&")[0] or header[9]
        self.states[episode] = facets["4"][5]
        self.heard.append(Heard(episode, patient, facets["1"][3] + facets["1"][5], facets["3"][5], facets["4"][5]))

    def on(self):
        return {episode: state for episode, state in self.states.items() if state != "inactive"}

    def of(self, words):
        return [each for each in self.heard if words in each.event]
