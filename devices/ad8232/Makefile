# Builds the sketch for an UNO without the Arduino IDE: apt install gcc-avr avr-libc arduino-core-avr
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
BUILD ?= build

CORE := $(ARDUINO)/cores/arduino
FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -Os -ffunction-sections -fdata-sections \
	-I $(CORE) -I $(ARDUINO)/variants/standard
CXX_FLAGS := $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
PARTS := hooks wiring wiring_analog wiring_digital abi main Print HardwareSerial HardwareSerial0

$(BUILD)/ad8232.hex: $(BUILD)/ad8232.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/ad8232.elf: $(BUILD)/ad8232.o $(PARTS:%=$(BUILD)/%.o)
	avr-gcc $(FLAGS) -Wl,--gc-sections -o $@ $^

$(BUILD)/ad8232.o: ad8232.ino | $(BUILD)
	avr-g++ $(CXX_FLAGS) -Wall -Wextra -Werror -x c++ -c -o $@ $<

$(BUILD)/%.o: $(CORE)/%.c | $(BUILD)
	avr-gcc $(FLAGS) -c -o $@ $<

$(BUILD)/%.o: $(CORE)/%.cpp | $(BUILD)
	avr-g++ $(CXX_FLAGS) -c -o $@ $<

$(BUILD):
	mkdir -p $@
