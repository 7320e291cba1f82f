# make install PREFIX=DIR installs the library, its header, a pkg-config file and the launcher.
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
GO ?= go
BUILD ?= build

version := $(shell sed -n 's/.*define FTRUN_VERSION "\(.*\)"/\1/p' ftrun.h)

# The pkg-config file needs absolute paths, and its users' shells would split them at spaces.
prefix := $(abspath $(patsubst ~/%,$(HOME)/%,$(PREFIX)))
libdir := $(abspath $(patsubst ~/%,$(HOME)/%,$(LIBDIR)))
ifneq ($(words $(prefix) $(libdir)),2)
$(error PREFIX and LIBDIR must be paths without spaces)
endif

.PHONY: all install uninstall clean

all:
	CGO_ENABLED=1 $(GO) build -buildvcs=false -buildmode=c-shared -ldflags='-w -extldflags=-Wl,-soname,libftrun.so' -o $(BUILD)/libftrun.so .
	CGO_ENABLED=0 $(GO) build -o $(BUILD)/ftrun ../../launcher/ftrun

# After a plain make, this needs no Go, which sudo often cannot find.
install: $(if $(shell command -v $(GO)),all)
	install -D -m 755 $(BUILD)/ftrun "$(DESTDIR)$(prefix)/bin/ftrun"
	install -D -m 755 $(BUILD)/libftrun.so "$(DESTDIR)$(libdir)/libftrun.so"
	install -D -m 644 ftrun.h "$(DESTDIR)$(prefix)/include/ftrun.h"
	sed -e 's|@prefix@|$(prefix)|' -e 's|@libdir@|$(libdir)|' -e 's|@version@|$(version)|' ftrun.pc.in | \
		install -D -m 644 /dev/stdin "$(DESTDIR)$(libdir)/pkgconfig/ftrun.pc"

uninstall:
	rm -f "$(DESTDIR)$(prefix)/bin/ftrun" "$(DESTDIR)$(libdir)/libftrun.so" "$(DESTDIR)$(prefix)/include/ftrun.h" \
		"$(DESTDIR)$(libdir)/pkgconfig/ftrun.pc"

clean:
	rm -f $(BUILD)/ftrun $(BUILD)/libftrun.so $(BUILD)/libftrun.h
