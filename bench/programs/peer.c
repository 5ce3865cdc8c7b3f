/* One process of a case, for libzmq in C. See terms.ts for the arguments and the stream's form. */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

enum { DATA, START, STOP };
enum { MAX_ROUND_TRIPS = 1 << 22 };

static void *sock;
static int size;
static unsigned char *message;

static void check(int ok, const char *what) {
  if (ok) return;
  fprintf(stderr, "%s failed (%s)\n", what, zmq_strerror(zmq_errno()));
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void put(void) { check(zmq_send(sock, message, size, 0) == size, "send"); }
static void get(void) { check(zmq_recv(sock, message, size, 0) == size, "receive"); }

static void put_marker(int kind, unsigned count) {
  count = htonl(count);
  message[0] = kind;
  memcpy(message + 1, &count, 4);
  put();
  message[0] = DATA;
}

static unsigned send_for(double seconds, double limit) {
  unsigned count = 0, burst = size > 1024 ? 1 : 64;
  for (double end = now() + seconds; count < limit && now() < end; count += burst)
    for (unsigned i = 0; i < burst; i++) put();
  return count;
}

static void drain(int has_routing_id) {
  unsigned count = 0, announced;
  double start = 0;
  do {
    if (has_routing_id) check(zmq_recv(sock, message, size, 0) > 0, "receive");
    get();
    if (message[0] == DATA) count++;
    if (message[0] == START) count = 0, start = now();
  } while (message[0] != STOP);
  memcpy(&announced, message + 1, 4);
  check(count == ntohl(announced), "the count");
  printf("{\"rate\": %f}\n", count / (now() - start));
}

static int ascending(const void *a, const void *b) {
  double x = *(const double *)a, y = *(const double *)b;
  return (x > y) - (x < y);
}

static void round_trips(double seconds) {
  double *times = malloc(MAX_ROUND_TRIPS * sizeof *times), start = now(), last = start;
  long count = 0;
  while (last < start + seconds && count < MAX_ROUND_TRIPS) {
    put(), get();
    double before = last;
    last = now();
    times[count++] = (last - before) * 1e6;
  }
  qsort(times, count, sizeof *times, ascending);
  printf("{\"rate\": %f, \"p50\": %f, \"p99\": %f}\n", count / (last - start), times[count / 2],
         times[count * 99 / 100]);
  free(times);
}

static void set_key(int option, const char *z85) {
  check(zmq_setsockopt(sock, option, z85, 41) == 0, "setting a key");
}

int main(int argc, char **argv) {
  check(argc == 10, "reading the arguments");
  int binds = !strcmp(argv[1], "bind"), curve = strcmp(argv[6], "-") != 0, on = 1;
  int replies = !strcmp(argv[2], "req-rep"), routes = !strcmp(argv[2], "dealer-router");
  size = atoi(argv[4]);
  message = calloc(size, 1);
  setvbuf(stdout, NULL, _IOLBF, 0);

  if (binds) {
    char endpoint[256];
    size_t length = sizeof endpoint;
    sock = zmq_socket(zmq_ctx_new(), replies ? ZMQ_REP : routes ? ZMQ_ROUTER : ZMQ_PULL);
    if (curve) {
      zmq_setsockopt(sock, ZMQ_CURVE_SERVER, &on, sizeof on);
      set_key(ZMQ_CURVE_SECRETKEY, argv[7]);
    }
    check(zmq_bind(sock, argv[3]) == 0, "bind");
    zmq_getsockopt(sock, ZMQ_LAST_ENDPOINT, endpoint, &length);
    puts(endpoint);
    while (replies) get(), put();
    for (;;) drain(routes);
  } else {
    sock = zmq_socket(zmq_ctx_new(), replies ? ZMQ_REQ : routes ? ZMQ_DEALER : ZMQ_PUSH);
    if (curve) {
      set_key(ZMQ_CURVE_SERVERKEY, argv[6]);
      set_key(ZMQ_CURVE_PUBLICKEY, argv[8]);
      set_key(ZMQ_CURVE_SECRETKEY, argv[9]);
    }
    check(zmq_connect(sock, argv[3]) == 0, "connect");
    for (double duration, limit; scanf("%lf %lf", &duration, &limit) == 2;) {
      if (replies) {
        round_trips(duration / 1000);
        continue;
      }
      put_marker(START, 0);
      put_marker(STOP, send_for(duration / 1000, limit));
      puts("{}");
    }
  }
  return 0;
}
