// An ALSA plugin for the tests: a stereo USB sound card that runs in real time, as `hw:` does.
//
// It can be open only once in each direction, converts nothing, and reports an underrun or an
// overrun when its user is late. Its left output is joined to the left input of every card that
// shares its wire, and both inputs carry a little noise. Its settings are in the environment:
//
//   CARD_WIRE      the file that stands for the wire
//   CARD_STATION   0 or 1: which of the wire's two cards this is
//   CARD_RATES     such as "44100 48000"
//   CARD_FORMATS   such as "S16_LE S24_3LE"
//   CARD_BROKEN    a format that it lists, and refuses when it is set up
//   CARD_WAKE_MS   how often it wakes its user, if that is less often than once a period
//
// With `mixed true` in its definition it has one rate and one period, as behind dmix and dsnoop.

#define PIC
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <stdint.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/timerfd.h>

enum { WIRE_SLOTS = 1 << 19, MIXED_RATE = 48000, MIXED_PERIOD_BYTES = 1024 * 4, NOISE = 1 << 20 };

// A slot counts only while it bears the time that is asked for, so nothing needs clearing.
struct slot {
    int64_t time;
    int32_t value;
};

struct card {
    snd_pcm_ioplug_t io;
    struct slot (*wire)[WIRE_SLOTS];
    int station, lock;
    int64_t origin; // the wire's time at the stream's first frame, or 0 while it is stopped
    uint32_t seed;
};

static const char *setting(const char *name, const char *otherwise) {
    return getenv(name) ? getenv(name) : otherwise;
}

static int64_t wire_time(const struct card *card) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * card->io.rate + (int64_t)now.tv_nsec * card->io.rate / 1000000000;
}

static int card_start(snd_pcm_ioplug_t *io) {
    struct card *card = io->private_data;
    card->origin = wire_time(card);
    return 0;
}

static int card_stop(snd_pcm_ioplug_t *io) {
    struct card *card = io->private_data;
    card->origin = 0;
    return 0;
}

static int card_set_up(snd_pcm_ioplug_t *io, snd_pcm_hw_params_t *params) {
    if (io->format == snd_pcm_format_value(setting("CARD_BROKEN", "none"))) return -EINVAL;
    long wake_ns = 1000000 * atol(setting("CARD_WAKE_MS", "0"));
    if (wake_ns == 0) wake_ns = 500000000LL * io->period_size / io->rate;
    const struct timespec wake = {wake_ns / 1000000000, wake_ns % 1000000000};
    return timerfd_settime(io->poll_fd, 0, &(struct itimerspec){wake, wake}, NULL);
}

static snd_pcm_sframes_t card_pointer(snd_pcm_ioplug_t *io) {
    const struct card *card = io->private_data;
    if (!card->origin) return 0;
    const int64_t position = wire_time(card) - card->origin;
    const int64_t limit = io->appl_ptr + (io->stream == SND_PCM_STREAM_CAPTURE ? io->buffer_size : 0);
    return position > limit ? -EPIPE : position;
}

static snd_pcm_sframes_t card_transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *areas,
                                       snd_pcm_uframes_t offset, snd_pcm_uframes_t count) {
    struct card *card = io->private_data;
    const int width = snd_pcm_format_physical_width(io->format) / 8;
    for (snd_pcm_uframes_t i = 0; i < count && card->origin; i++) {
        char *frame = (char *)areas[0].addr + 2 * width * (offset + i);
        const int64_t time = card->origin + io->appl_ptr + i;
        if (io->stream == SND_PCM_STREAM_PLAYBACK) {
            int32_t value = 0;
            memcpy((char *)&value + 4 - width, frame, width);
            card->wire[card->station][time % WIRE_SLOTS] = (struct slot){time, value};
            continue;
        }
        for (int channel = 0; channel < 2; channel++) {
            card->seed = card->seed * 1664525 + 1013904223;
            int32_t value = (int32_t)card->seed / (INT32_MAX / NOISE);
            for (int from = 0; from < 2 && channel == 0; from++) {
                const struct slot *slot = &card->wire[from][time % WIRE_SLOTS];
                if (slot->time == time) value += slot->value / 4;
            }
            memcpy(frame + channel * width, (char *)&value + 4 - width, width);
        }
    }
    return count;
}

static int card_events(snd_pcm_ioplug_t *io, struct pollfd *fds, unsigned count, unsigned short *events) {
    uint64_t wakes;
    const int is_due = read(io->poll_fd, &wakes, sizeof wakes) > 0;
    *events = !is_due ? 0 : io->stream == SND_PCM_STREAM_CAPTURE ? POLLIN : POLLOUT;
    return 0;
}

static int card_close(snd_pcm_ioplug_t *io) {
    struct card *card = io->private_data;
    munmap(card->wire, 2 * sizeof *card->wire);
    close(io->poll_fd);
    close(card->lock);
    free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .start = card_start,     .stop = card_stop,         .prepare = card_stop,        .hw_params = card_set_up,
    .pointer = card_pointer, .transfer = card_transfer, .poll_revents = card_events, .close = card_close,
};

static unsigned rate_of(const char *word) { return atoi(word); }
static unsigned format_of(const char *word) { return snd_pcm_format_value(word); }

static void offer(snd_pcm_ioplug_t *io, int parameter, const char *words, unsigned (*value_of)(const char *)) {
    unsigned values[16], count = 0;
    char word[32];
    for (int used; count < 16 && sscanf(words, "%31s%n", word, &used) == 1; words += used)
        values[count++] = value_of(word);
    snd_pcm_ioplug_set_param_list(io, parameter, count, values);
}

// With this library preloaded, it stands in for a 32-bit system with 64-bit time. There ALSA would
// write past the end of the timespec that Rust's libc crate gives it.
void snd_pcm_status_get_htstamp(const snd_pcm_status_t *status, snd_htimestamp_t *time) { abort(); }

SND_PCM_PLUGIN_DEFINE_FUNC(card) {
    const int station = atoi(setting("CARD_STATION", "0"));
    char path[4096];
    snprintf(path, sizeof path, "%s.%d.%d", getenv("CARD_WIRE"), station, stream);
    const int lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (flock(lock, LOCK_EX | LOCK_NB) != 0) return close(lock), -EBUSY;

    struct card *card = calloc(1, sizeof *card);
    const int wire = open(getenv("CARD_WIRE"), O_RDWR | O_CREAT, 0600);
    if (ftruncate(wire, 2 * sizeof *card->wire) != 0) return -EIO;
    card->wire = mmap(NULL, 2 * sizeof *card->wire, PROT_READ | PROT_WRITE, MAP_SHARED, wire, 0);
    close(wire);
    card->station = station;
    card->lock = lock;
    snd_pcm_ioplug_t *io = &card->io;
    io->version = SND_PCM_IOPLUG_VERSION;
    // What a real card's dump starts with.
    io->name = "Hardware PCM card 1 'USB Audio CODEC' device 0 subdevice 0";
    io->flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA;
    io->poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK);
    io->poll_events = POLLIN;
    io->callback = &CALLBACKS;
    io->private_data = card;
    const int error = snd_pcm_ioplug_create(io, name, stream, mode);
    if (error < 0) return error;

    const unsigned access[] = {SND_PCM_ACCESS_MMAP_INTERLEAVED, SND_PCM_ACCESS_RW_INTERLEAVED};
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_ACCESS, 2, access);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_CHANNELS, 2, 2);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIODS, 2, 1024);
    if (snd_config_search(conf, "mixed", NULL) == 0) {
        offer(io, SND_PCM_IOPLUG_HW_FORMAT, "S16_LE", format_of);
        snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_RATE, MIXED_RATE, MIXED_RATE);
        snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, MIXED_PERIOD_BYTES, MIXED_PERIOD_BYTES);
    } else {
        offer(io, SND_PCM_IOPLUG_HW_FORMAT, setting("CARD_FORMATS", "S16_LE"), format_of);
        offer(io, SND_PCM_IOPLUG_HW_RATE, setting("CARD_RATES", "44100 48000"), rate_of);
        snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 192, 1 << 18);
    }
    *pcmp = io->pcm;
    return 0;
}
SND_PCM_PLUGIN_SYMBOL(card);
