/* A stand-in for librtlsdr: one imaginary dongle that plays a signal and fails on demand.
 * librtlsdr.py builds it, and lists the STANDIN_* variables and the faults.
 *
 * It keeps the real library's awkward habits, because those are what the tests are about. */
#include <complex.h>
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_BEACONS = 16, TABLE = 1 << 16, REFERENCE_GAIN = 297 };
enum { E_IO = -1, E_INVALID = -2, E_ACCESS = -3, E_NO_DEVICE = -4, E_BUSY = -6 };

typedef struct {
    double frequency_hz, amplitude;
    float envelope[TABLE + 1]; /* One period of 30 Hz holds all of the modulation. */
} beacon;

typedef struct {
    atomic_int closed, reading, cancelled, gain;
    atomic_uint center_hz, rate_hz;
    int ppm;
    double signal_s;
    uint64_t random;
    FILE *file;
} device;

typedef void (*callback)(unsigned char *, uint32_t, void *);

static const int GAINS[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                            166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                            372, 386, 402, 421, 434, 439, 445, 480, 496};
static beacon beacons[MAX_BEACONS];
static int beacon_count, claimed;

static double setting(const char *name, double otherwise) {
    return getenv(name) ? atof(getenv(name)) : otherwise;
}

static FILE *control_file(const char *name, const char *mode) {
    char path[4096];
    if (!getenv("STANDIN_DIR")) return NULL;
    snprintf(path, sizeof path, "%s/%s", getenv("STANDIN_DIR"), name);
    return fopen(path, mode);
}

static void note(const char *call, long value) {
    FILE *file = control_file("calls", "a");
    if (!file) return;
    fprintf(file, "%s %ld\n", call, value);
    fclose(file);
}

/* Whether the fault of this name is on; if so, `value` gets the number that follows it. */
static int fault_value(const char *name, double *value) {
    char word[64] = "";
    FILE *file = control_file("fault", "r");
    if (!file) return 0;
    double number = 0;
    int on = fscanf(file, "%63s %lf", word, &number) > 0 && !strcmp(word, name);
    fclose(file);
    if (on && value) *value = number;
    return on;
}

static int fault(const char *name) { return fault_value(name, NULL); }

static int unplugged(void) { return fault("unplugged") || fault("unplugged_quietly"); }

/* What each call on a device goes through. Negative if it is to fail. */
static int enter(device *dev, const char *call, long value) {
    char name[64];
    note(call, value);
    if (dev && dev->closed) note("USE_AFTER_CLOSE", 0);
    snprintf(name, sizeof name, "wedge:%s", call);
    if (fault(name))
        for (;;) pause();
    snprintf(name, sizeof name, "fail:%s", call);
    return fault(name) || unplugged() ? E_IO : 0;
}

static double now_s(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void load_beacons(void) {
    const char *text = getenv("STANDIN_BEACONS");
    double bearing_deg, level_dbfs;
    int used;
    for (beacon_count = 0; text && beacon_count < MAX_BEACONS; beacon_count++, text += used) {
        beacon *b = &beacons[beacon_count];
        if (sscanf(text, "%lf,%lf,%lf%n", &b->frequency_hz, &bearing_deg, &level_dbfs, &used) < 3)
            break;
        b->amplitude = pow(10, level_dbfs / 20);
        for (int i = 0; i <= TABLE; i++) {
            double x = 2 * M_PI * i / TABLE;
            b->envelope[i] =
                1 + 0.3 * cos(x) + 0.3 * cos(332 * x + 16 * sin(x + bearing_deg * M_PI / 180));
        }
    }
}

/* Nearly Gaussian, of unit variance: the sum of the four quarters of a xorshift word. */
static float noise(device *dev) {
    uint64_t x = dev->random;
    x ^= x << 13, x ^= x >> 7, x ^= x << 17;
    dev->random = x;
    return ((x & 0xffff) + (x >> 16 & 0xffff) + (x >> 32 & 0xffff) + (x >> 48) - 131070.f) / 37837;
}

static unsigned char quantize(float x) {
    x = 128 + 127.5f * x;
    return x < 0 ? 0 : x > 255 ? 255 : (unsigned char)x;
}

/* One crystal drives both the tuner and the sampler. */
static double crystal(device *dev) {
    return 1 + (setting("STANDIN_PPM", 0) - dev->ppm) * 1e-6;
}

static void synthesize(device *dev, unsigned char *out, uint32_t count) {
    double step_s = 1 / (dev->rate_hz * crystal(dev)), louder_db = 0;
    fault_value("louder", &louder_db);
    float gain = pow(10, (dev->gain - REFERENCE_GAIN) / 200.);
    float hiss = hypot(gain * pow(10, setting("STANDIN_NOISE_DBFS", -40) / 20), 0.004) / sqrt(2);
    float complex *sum = calloc(count, sizeof *sum);
    for (beacon *b = beacons; b < beacons + beacon_count; b++) {
        double offset_hz = b->frequency_hz - dev->center_hz * crystal(dev);
        if (fabs(offset_hz) > dev->rate_hz / 2.) continue;
        double complex turn = cexp(2 * M_PI * I * offset_hz * step_s);
        double complex carrier = gain * b->amplitude * pow(10, louder_db / 20) *
                                 cexp(2 * M_PI * I * offset_hz * dev->signal_s);
        double place = fmod(30 * dev->signal_s, 1) * TABLE;
        for (uint32_t i = 0; i < count; i++, carrier *= turn) {
            const float *e = b->envelope + (int)place;
            sum[i] += carrier * (e[0] + (e[1] - e[0]) * (place - (int)place));
            if ((place += 30 * step_s * TABLE) >= TABLE) place -= TABLE;
        }
    }
    for (uint32_t i = 0; i < count; i++) { /* The constants are the DC spike. */
        out[2 * i] = quantize(crealf(sum[i]) + hiss * noise(dev) + 0.01f);
        out[2 * i + 1] = quantize(cimagf(sum[i]) + hiss * noise(dev) - 0.005f);
    }
    free(sum);
}

static void fill(device *dev, unsigned char *out, uint32_t length) {
    if (!dev->file) synthesize(dev, out, length / 2);
    for (uint32_t done = 0; dev->file && done < length;) {
        done += fread(out + done, 1, length - done, dev->file);
        if (done < length && (setting("STANDIN_EXIT_AT_END", 0) || !ftell(dev->file))) exit(0);
        if (done < length) rewind(dev->file);
    }
    dev->signal_s += length / 2 / (dev->rate_hz * crystal(dev));
}

static const char *serial_at(uint32_t index, char *serial) {
    const char *text = getenv("STANDIN_SERIALS") ? getenv("STANDIN_SERIALS") : "00000001";
    for (int used; sscanf(text, "%255s%n", serial, &used) == 1; text += used)
        if (!index--) return serial;
    return NULL;
}

uint32_t rtlsdr_get_device_count(void) {
    char serial[256];
    uint32_t count = 0;
    while (!unplugged() && serial_at(count, serial)) count++;
    return count;
}

const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in RTL2832U"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    char found[256];
    if (fault("denied")) return E_ACCESS;
    if (!serial_at(index, found)) return E_INVALID;
    if (maker) strcpy(maker, "None");
    if (product) strcpy(product, "Stand-in");
    if (serial) strcpy(serial, found);
    return 0;
}

/* Like the real one, this can't tell a wrong serial from a dongle that it may not open. */
int rtlsdr_get_index_by_serial(const char *wanted) {
    char serial[256];
    for (uint32_t i = 0; i < rtlsdr_get_device_count(); i++)
        if (!rtlsdr_get_device_usb_strings(i, NULL, NULL, serial) && !strcmp(serial, wanted))
            return i;
    return rtlsdr_get_device_count() ? -3 : -2;
}

int rtlsdr_open(device **out, uint32_t index) {
    note("pid", getpid());
    if (enter(NULL, "open", index) || index >= rtlsdr_get_device_count()) return E_IO;
    if (fault("denied")) return E_ACCESS;
    if (fault("busy") || claimed) return E_BUSY;
    device *dev = calloc(1, sizeof *dev);
    dev->random = 88172645463325252u;
    if (getenv("STANDIN_FILE") && !(dev->file = fopen(getenv("STANDIN_FILE"), "rb"))) return E_IO;
    load_beacons();
    fputs("Found a stand-in tuner\n", stderr);
    claimed = 1;
    *out = dev;
    return 0;
}

/* The handle is marked, not freed, so that a later use of it can be reported. */
int rtlsdr_close(device *dev) {
    enter(dev, "close", 0);
    while (dev->reading) usleep(1000);
    dev->closed = 1;
    claimed = 0;
    return 0;
}

int rtlsdr_read_async(device *dev, callback deliver, void *context, uint32_t buffers,
                      uint32_t length) {
    if (enter(dev, "read_async", length)) return E_IO;
    if (!length || length % 512) length = 262144;
    unsigned char *buffer = malloc(length);
    double speed = setting("STANDIN_SPEED", 1), start_s = now_s() - dev->signal_s / speed;
    double ring_s = (buffers ? buffers : 15) * (length / 2.) / dev->rate_hz, skip_s, skipped_s = 0;
    double hole_s = 0, hole_at_s = 0;
    dev->cancelled = 0;
    dev->reading = 1;
    while (!dev->cancelled && !unplugged()) {
        if (fault("wedged"))
            for (;;) pause();
        if (fault("crash")) _exit(139);
        if (fault("frozen")) {
            usleep(10000);
            continue;
        }
        if (fault_value("skip", &skip_s)) dev->signal_s += skip_s - skipped_s, skipped_s = skip_s;
        /* A reader that lets the ring of buffers fill gets what they hold, then a hole, and is
         * not told. */
        double late_s = speed ? (now_s() - start_s) * speed - dev->signal_s : 0;
        if (!hole_s && late_s > ring_s) hole_s = late_s - ring_s, hole_at_s = dev->signal_s + ring_s;
        if (hole_s && dev->signal_s >= hole_at_s) dev->signal_s += hole_s, hole_s = 0;
        fill(dev, buffer, length);
        double wait_s = speed ? start_s + dev->signal_s / speed - now_s() : 0;
        if (wait_s > 0) usleep(wait_s * 1e6);
        deliver(buffer, length, context);
        if (!dev->file) memset(buffer, 0, length); /* It is ours again. */
    }
    free(buffer);
    dev->reading = 0;
    return fault("unplugged") ? E_NO_DEVICE : 0;
}

int rtlsdr_wait_async(device *dev, callback deliver, void *context) {
    return rtlsdr_read_async(dev, deliver, context, 0, 0);
}

int rtlsdr_cancel_async(device *dev) {
    enter(dev, "cancel_async", 0);
    dev->cancelled = 1;
    return dev->reading ? 0 : E_INVALID;
}

int rtlsdr_read_sync(device *dev, void *buffer, int length, int *read) {
    if (enter(dev, "read_sync", length)) return E_IO;
    fill(dev, buffer, *read = length);
    return 0;
}

int rtlsdr_set_sample_rate(device *dev, uint32_t rate_hz) {
    if (enter(dev, "set_sample_rate", rate_hz)) return E_IO;
    if (rate_hz <= 225000 || rate_hz > 3200000 || (rate_hz > 300000 && rate_hz <= 900000))
        return -22;
    dev->rate_hz = rate_hz;
    return 0;
}

int rtlsdr_set_center_freq(device *dev, uint32_t center_hz) {
    if (enter(dev, "set_center_freq", center_hz)) return E_IO;
    dev->center_hz = center_hz;
    return 0;
}

int rtlsdr_set_freq_correction(device *dev, int ppm) {
    if (enter(dev, "set_freq_correction", ppm)) return E_IO;
    if (ppm == dev->ppm) return E_INVALID;
    dev->ppm = ppm;
    return 0;
}

int rtlsdr_set_tuner_gain(device *dev, int gain) {
    if (enter(dev, "set_tuner_gain", gain)) return E_IO;
    dev->gain = gain;
    return 0;
}

int rtlsdr_get_tuner_gains(device *dev, int *gains) {
    if (gains) memcpy(gains, GAINS, sizeof GAINS);
    return sizeof GAINS / sizeof *GAINS;
}

#define GETTER(name, value) \
    int rtlsdr_##name(device *dev) { return enter(dev, #name, 0) ? E_IO : (int)(value); }
GETTER(get_center_freq, dev->center_hz)
GETTER(get_sample_rate, dev->rate_hz)
GETTER(get_freq_correction, dev->ppm)
GETTER(get_tuner_gain, dev->gain)
GETTER(get_tuner_type, setting("STANDIN_TUNER", 5))
GETTER(reset_buffer, 0)

#define NOTED(name) \
    int rtlsdr_##name(device *dev, int value) { return enter(dev, #name, value); }
NOTED(set_tuner_gain_mode)
NOTED(set_tuner_bandwidth)
NOTED(set_agc_mode)
NOTED(set_direct_sampling)
NOTED(set_bias_tee)
NOTED(set_testmode)
NOTED(set_offset_tuning)
NOTED(set_tuner_if_gain)
NOTED(set_xtal_freq)
NOTED(get_xtal_freq)
NOTED(set_gpio_output)
NOTED(set_gpio_input)
NOTED(set_gpio_bit)
NOTED(get_gpio_bit)
NOTED(set_gpio_byte)
NOTED(get_gpio_byte)
NOTED(set_gpio_status)
#ifndef WITHOUT_DITHERING /* As in Debian 12's library. */
NOTED(set_dithering)
#endif
