/* An ALSA plugin that captures as hardware does: by the clock, into a buffer that overruns if it is not read in time.
   Each sample holds the number of its frame. CARD_PERIODS limits the periods, and CARD_LOG gets the sizes chosen. */
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <sys/timerfd.h>

static struct { snd_pcm_ioplug_t io; long long started, n_read; } card;

static long long frame_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * card.io.rate + now.tv_nsec * card.io.rate / 1000000000;
}

static long long n_captured(void) {
    return (frame_now() - card.started) / card.io.period_size * card.io.period_size;
}

static int start(snd_pcm_ioplug_t *io) {
    long period_ns = 1000000000LL * io->period_size / io->rate;
    struct itimerspec ticks = {{0, period_ns}, {0, period_ns}};
    FILE *log = fopen(getenv("CARD_LOG"), "w");
    fprintf(log, "%lu %lu\n", io->period_size, io->buffer_size);
    fclose(log);
    card.started = frame_now();
    card.n_read = 0;
    return timerfd_settime(io->poll_fd, 0, &ticks, NULL);
}

static int stop(snd_pcm_ioplug_t *io) { return 0; }

static int finish(snd_pcm_ioplug_t *io) { return close(io->poll_fd); }

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io) {
    if (io->state != SND_PCM_STATE_RUNNING) return 0;
    long long n_frames = n_captured();
    return n_frames - card.n_read >= (long long)io->buffer_size ? -EPIPE : n_frames % (long long)io->buffer_size;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t n_frames) {
    float *samples = (float *)areas->addr + offset * io->channels;
    for (size_t i = 0; i < n_frames * io->channels; i++)
        samples[i] = (card.started + card.n_read + i / io->channels) % 65536;
    card.n_read += n_frames;
    return n_frames;
}

static int poll_revents(snd_pcm_ioplug_t *io, struct pollfd *fds, unsigned n_fds, unsigned short *events) {
    long long n_ticks;
    *events = read(io->poll_fd, &n_ticks, sizeof n_ticks) > 0 ? POLLIN : 0;
    return 0;
}

static const snd_pcm_ioplug_callback_t callbacks = {
    .start = start, .stop = stop, .close = finish, .pointer = pointer, .transfer = transfer, .poll_revents = poll_revents,
};

SND_PCM_PLUGIN_DEFINE_FUNC(card) {
    if (stream != SND_PCM_STREAM_CAPTURE) return -ENOENT;
    card.io = (snd_pcm_ioplug_t){.version = SND_PCM_IOPLUG_VERSION, .name = "card", .callback = &callbacks,
                                 .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), .poll_events = POLLIN};
    int error = snd_pcm_ioplug_create(&card.io, name, stream, mode);
    if (error) return error;
    unsigned access = SND_PCM_ACCESS_RW_INTERLEAVED, format = SND_PCM_FORMAT_FLOAT, rate = atoi(getenv("CARD_RATE"));
    snd_pcm_ioplug_set_param_list(&card.io, SND_PCM_IOPLUG_HW_ACCESS, 1, &access);
    snd_pcm_ioplug_set_param_list(&card.io, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(&card.io, SND_PCM_IOPLUG_HW_CHANNELS, 4, 4);
    snd_pcm_ioplug_set_param_minmax(&card.io, SND_PCM_IOPLUG_HW_RATE, rate, rate);
    snd_pcm_ioplug_set_param_minmax(&card.io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 64, 1 << 19);
    snd_pcm_ioplug_set_param_minmax(&card.io, SND_PCM_IOPLUG_HW_BUFFER_BYTES, 128, 1 << 20);
    snd_pcm_ioplug_set_param_minmax(&card.io, SND_PCM_IOPLUG_HW_PERIODS, 2, atoi(getenv("CARD_PERIODS")));
    *pcmp = card.io.pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(card);
