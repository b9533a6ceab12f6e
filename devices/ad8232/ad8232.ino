// An AD8232 ECG board on an Arduino UNO or Nano, sampled by a timer at 250 Hz. See ../ad8232.md.
//
// The frames are OpenEEG P2: A5 5A 02, a counter, six 10-bit channels, switches. Channel 1 is the ECG,
// channels 4 to 6 tell qtvlive that this is an AD8232, and the second switch is set while a lead is off.

#include <Arduino.h>
#include <util/atomic.h>

const uint8_t ECG_PIN = A0;
const uint8_t LEAD_OFF_PLUS_PIN = 10;
const uint8_t LEAD_OFF_MINUS_PIN = 11;

const uint32_t BAUD = 57600;
const uint16_t SAMPLES_PER_SECOND = 250;
const uint8_t TIMER_PRESCALER = 8;
const uint16_t AT_REST = 512;
const uint16_t SIGNATURE[] = {0x0AD, 0x008, 0x232};
const uint8_t LEAD_OFF_SWITCH = 0x02;

volatile uint16_t ecg;
volatile uint8_t counter;  // counts samples taken, not sent, so the host sees any that it missed
volatile bool leadOff;
volatile bool fresh;

// The sample is taken here, so its timing does not depend on the serial port.
ISR(TIMER1_COMPA_vect) {
  ecg = analogRead(ECG_PIN);
  leadOff = digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN);
  counter++;
  fresh = true;
}

void sendChannel(uint16_t value) {
  Serial.write(highByte(value));
  Serial.write(lowByte(value));
}

void sendFrame(uint8_t number, uint16_t value, bool off) {
  const uint8_t header[] = {0xA5, 0x5A, 0x02, number};
  Serial.write(header, sizeof header);
  sendChannel(value);
  sendChannel(AT_REST);
  sendChannel(AT_REST);
  for (uint16_t part : SIGNATURE) sendChannel(part);
  Serial.write(uint8_t(off ? LEAD_OFF_SWITCH : 0));
}

void setup() {
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  Serial.begin(BAUD);
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11);  // restart on reaching OCR1A; clock / 8
    OCR1A = F_CPU / TIMER_PRESCALER / SAMPLES_PER_SECOND - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
  }
}

void loop() {
  if (!fresh) return;
  uint16_t value;
  uint8_t number;
  bool off;
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    value = ecg;
    number = counter;
    off = leadOff;
    fresh = false;
  }
  sendFrame(number, value, off);
}
