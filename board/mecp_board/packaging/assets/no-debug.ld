/* Drop the C library's debugging data, and keep the symbols that instructions are counted by. */
SECTIONS { /DISCARD/ : { *(.debug_*) } } INSERT AFTER .bss;
