/* Runs a sketch on a simulated UNO for 1.5 s, with a ramp of 1 mV per ms on A0. Pin 10 is high from 0.5 to
   0.7 s, and pin 11 from 1.0 to 1.2 s. Prints "sample MICROSECONDS" and "byte VALUE" lines. */

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>

enum { CYCLES_PER_US = 16, PIN_10 = 2, PIN_11 = 3 };
static avr_t *avr;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) { printf("byte %u\n", value); }

static void on_sample(avr_irq_t *irq, uint32_t value, void *unused) {
    unsigned us = avr->cycle / CYCLES_PER_US, ms = us / 1000;
    printf("sample %u\n", us);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), 1000 + ms);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), PIN_10), ms >= 500 && ms < 700);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), PIN_11), ms >= 1000 && ms < 1200);
}

int main(int argc, char **argv) {
    elf_firmware_t firmware = {0};
    uint32_t no_flags = 0;
    if (argc != 2 || elf_read_firmware(argv[1], &firmware)) return 2;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CYCLES_PER_US * 1000000;
    firmware.vcc = firmware.avcc = firmware.aref = 5000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_sample, NULL);
    while (avr->cycle < firmware.frequency * 1.5) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) return 1;
    }
    return 0;
}
