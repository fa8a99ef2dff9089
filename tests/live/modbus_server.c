/* A Modbus server on libmodbus, which shares no code with the client under test.
 *
 *     modbus_server tcp PORT      or      modbus_server rtu FILE_DESCRIPTOR
 *
 * Its standard input takes "COMMAND A B", and each is answered by a line "ok VALUE":
 *     holding, input, coil, discrete   set address A to B, or only read it if B is negative
 *     refuse                           answers each write with the exception A, unless that is 0
 *     heater                           each write to holding:0 moves a heater on, whose reading is input:0
 *     hangup                           closes the connection
 * For each register or coil that a client writes, it prints "write ADDRESS VALUE WALL_TIME".
 */
#include <modbus/modbus.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { SIZE = 64 };
static modbus_mapping_t *tables;
static int refusal, simulates, client = -1;

static void obey(const char *command, int a, int b) {
    uint16_t *words = !strcmp(command, "holding") ? tables->tab_registers
                      : !strcmp(command, "input") ? tables->tab_input_registers
                                                  : NULL;
    uint8_t *bits = !strcmp(command, "coil")       ? tables->tab_bits
                    : !strcmp(command, "discrete") ? tables->tab_input_bits
                                                   : NULL;
    if (words && b >= 0) words[a] = (uint16_t)b;
    if (bits && b >= 0) bits[a] = (uint8_t)b;
    if (!strcmp(command, "refuse")) refusal = a;
    if (!strcmp(command, "heater")) simulates = a;
    if (!strcmp(command, "hangup")) close(client), client = -1;
    printf("ok %d\n", words ? words[a] : bits ? bits[a] : 0);
}

static void answer(modbus_t *context, const uint8_t *request, int length) {
    static double temperature = 20;
    const uint8_t *pdu = request + modbus_get_header_length(context);
    int address = pdu[1] << 8 | pdu[2], count = pdu[0] == 16 ? pdu[4] : pdu[0] == 5 || pdu[0] == 6;
    if (count && refusal) {
        modbus_reply_exception(context, request, refusal);
        return;
    }
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    for (int i = 0; i < count; i++) {
        const uint8_t *value = pdu + (pdu[0] == 16 ? 6 + 2 * i : 3);
        printf("write %d %d %ld.%09ld\n", address + i, value[0] << 8 | value[1], (long)now.tv_sec, now.tv_nsec);
    }
    modbus_reply(context, request, length, tables);
    if (simulates && count && address == 0) {
        temperature += 0.15 * (20 + 0.008 * tables->tab_registers[0] - temperature);
        tables->tab_input_registers[0] = (uint16_t)(100 * temperature + rand() % 17 - 8);
    }
}

int main(int count, char **arguments) {
    if (count != 3) return 2;
    int is_tcp = !strcmp(arguments[1], "tcp"), number = atoi(arguments[2]), listener = -1;
    modbus_t *context = is_tcp ? modbus_new_tcp("127.0.0.1", number) : modbus_new_rtu("-", 19200, 'N', 8, 1);
    tables = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    if (is_tcp && (listener = modbus_tcp_listen(context, 4)) < 0) return 1;
    if (!is_tcp) modbus_set_slave(context, 1), client = number;
    signal(SIGPIPE, SIG_IGN);
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (;;) {
        struct pollfd waiting[] = {{0, POLLIN, 0}, {client < 0 ? listener : client, POLLIN, 0}};
        poll(waiting, 2, -1);
        if (waiting[0].revents) {
            char line[64], command[16];
            int a, b;
            if (!fgets(line, sizeof line, stdin) || sscanf(line, "%15s %d %d", command, &a, &b) != 3) return 0;
            obey(command, a, b);
        } else if (client < 0) {
            client = modbus_tcp_accept(context, &listener);
        } else {
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
            modbus_set_socket(context, client);
            int length = modbus_receive(context, request);
            if (length > 0) answer(context, request, length);
            if (length < 0 && is_tcp) close(client), client = -1;
        }
    }
}
