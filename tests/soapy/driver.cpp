// A SoapySDR driver for the tests: radios in different processes on one wire, with faults to order.
//
//   driver=testwire,wire=FILE,station=0|1[,KEY=VALUE...]
//   driver=testwire,cable=NAME     wired instead to an ALSA device, as real samples at 250 kHz
//
// The wire is a file that both map. Each station writes its bursts into a ring of its own, at the
// place that the machine's clock gives, and reads the sum of both rings. The rings hold the line's
// own frequencies, so each station can tune where it likes. Like a Red Pitaya, the radio offers
// only some rates, cannot tune below half the rate, and does not complain when asked to.
//
//   offset=HZ      error of this station's oscillator
//   dc=LEVEL       spike at the centre of what it receives
//   faults=1       short writes, timeouts, and now and then an overflow or an underflow
//   transmit=0     a receiver only
//   unplug=FILE    the radio is gone while this file exists

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <alsa/asoundlib.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <random>
#include <stdexcept>
#include <thread>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
using SoapySDR::Stream;

constexpr long long RATE = 250000;   // the one listed rate at which samples are carried
constexpr long long RING = 4 * RATE; // how far a reader may fall behind, with the writer's lead
constexpr long long LATENCY = RATE / 100;
constexpr long long BUFFER = RATE / 2;
constexpr size_t MTU = 700;

// A slot counts only while it bears the time that is asked for, so nothing needs clearing.
struct Slot {
    long long time;
    Sample value;
};

long long now() {
    const auto since = std::chrono::steady_clock::now().time_since_epoch();
    return static_cast<long long>(std::chrono::duration<double>(since).count() * RATE);
}

void sleepUntil(long long time) {
    std::this_thread::sleep_for(std::chrono::duration<double>(double(time - now()) / RATE));
}

Sample turn(long long hz, long long time) {
    return std::polar(1.0f, float(2 * M_PI * double(hz * (time % RATE) % RATE) / RATE));
}

std::string option(const Kwargs &args, const std::string &key, const std::string &otherwise) {
    return args.count(key) ? args.at(key) : otherwise;
}

bool unplugged(const Kwargs &args) {
    return args.count("unplug") && access(args.at("unplug").c_str(), F_OK) == 0;
}

// The settings, which are the same whatever the radio is wired to.
class Radio : public SoapySDR::Device {
  public:
    explicit Radio(const Kwargs &args) : args(args) {}

    size_t getNumChannels(int way) const override {
        return way == SOAPY_SDR_RX || option(args, "transmit", "1") == "1";
    }
    bool getFullDuplex(int, size_t) const override { return true; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"LINE", "OPEN"}; }
    void setAntenna(int way, size_t, const std::string &name) override { ports[way].connected = name == "LINE"; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {-20, 20}; }
    void setGain(int way, size_t, double db) override { ports[way].gain = std::pow(10, db / 20); }
    std::vector<double> listSampleRates(int, size_t) const override { return {50e3, 100e3, RATE, 1250e3}; }
    void setSampleRate(int way, size_t, double rate) override { ports[way].rate = rate; }
    double getSampleRate(int way, size_t) const override { return ports[way].rate; }
    double getFrequency(int way, size_t) const override { return ports[way].centre; }
    SoapySDR::RangeList getFrequencyRange(int way, size_t) const override { return {{ports[way].rate / 2, 60e6}}; }
    void setFrequency(int way, size_t, double hz, const Kwargs &) override {
        if (hz >= ports[way].rate / 2) ports[way].centre = std::llround(hz);
    }

    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32 || ports[way].rate != RATE) throw std::runtime_error("unsupported stream");
        return reinterpret_cast<Stream *>(&ports[way]);
    }
    size_t getStreamMTU(Stream *) const override { return MTU; }
    int activateStream(Stream *, int, long long, size_t) override { return 0; }
    int deactivateStream(Stream *, int, long long) override { return 0; }

  protected:
    struct Port {
        double rate = 100e3;
        long long centre = 600000;
        float gain = 1;
        bool connected = true;
    };
    const Kwargs args;
    Port ports[2];
};

class OnWire : public Radio {
  public:
    explicit OnWire(const Kwargs &args)
        : Radio(args), station(std::stoi(option(args, "station", "0"))),
          offset(std::stoll(option(args, "offset", "0"))), dc(std::stof(option(args, "dc", "0"))),
          faults(args.count("faults")) {
        const int file = open(args.at("wire").c_str(), O_RDWR | O_CREAT, 0600);
        if (file < 0 || ftruncate(file, BYTES) != 0) throw std::runtime_error("no wire");
        rings = static_cast<Slot *>(mmap(nullptr, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        close(file);
    }
    ~OnWire() override { munmap(rings, BYTES); }

    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        if (unplugged(args)) return SOAPY_SDR_STREAM_ERROR;
        if (heard == 0) heard = now();
        if (faults && ++reads % 41 == 0) return SOAPY_SDR_TIMEOUT;
        if ((faults && reads % 500 == 100) || now() - heard > RING - BUFFER - LATENCY) {
            heard = std::max<long long>(heard + MTU, now() - BUFFER);
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, MTU);
        sleepUntil(heard + count);
        const Port &port = ports[SOAPY_SDR_RX];
        for (size_t i = 0; i < count; i++, heard++) {
            Sample sum(noise(random), noise(random));
            for (int from = 0; from < 2 && port.connected; from++) {
                const Slot &slot = rings[from * RING + heard % RING];
                if (slot.time == heard) sum += slot.value * (from == station ? 1.0f : 0.1f);
            }
            static_cast<Sample *>(buffers[0])[i] = sum * port.gain * turn(-port.centre - offset, heard) + dc;
        }
        return int(count);
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        if (unplugged(args) || count > MTU) return SOAPY_SDR_STREAM_ERROR;
        if (faults && ++writes % 97 == 0) return SOAPY_SDR_TIMEOUT;
        if (faults && writes % 3 == 0) count = (count + 1) / 2;
        if (inBurst && (said < now() || (faults && writes % 1000 == 200))) {
            said += MTU;
            underflow = true;
        }
        if (!inBurst || said < now()) said = std::max(said, now() + LATENCY);
        sleepUntil(said - BUFFER);
        const Port &port = ports[SOAPY_SDR_TX];
        for (size_t i = 0; i < count; i++, said++) {
            const Sample value = static_cast<const Sample *>(buffers[0])[i] * port.gain;
            if (port.connected) rings[station * RING + said % RING] = {said, value * turn(port.centre + offset, said)};
        }
        inBurst = !(flags & SOAPY_SDR_END_BURST);
        return int(count);
    }

    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        return underflow.exchange(false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

  private:
    static constexpr size_t BYTES = 2 * RING * sizeof(Slot);

    const int station;
    const long long offset;
    const float dc;
    const bool faults;
    Slot *rings;
    long long heard = 0, said = 0, reads = 0, writes = 0;
    bool inBurst = false;
    std::atomic<bool> underflow{false};
    std::minstd_rand random{1};
    std::uniform_real_distribution<float> noise{-1e-3f, 1e-3f};
};

class OnCable : public Radio {
  public:
    explicit OnCable(const Kwargs &args)
        : Radio(args), input(openCable(SND_PCM_STREAM_CAPTURE)), output(openCable(SND_PCM_STREAM_PLAYBACK)) {}
    ~OnCable() override {
        snd_pcm_close(input);
        snd_pcm_close(output);
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        float real[MTU];
        const long got = snd_pcm_readi(input, real, std::min(count, MTU));
        if (got < 0) return snd_pcm_prepare(input) ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_OVERFLOW;
        for (long i = 0; i < got; i++)
            static_cast<Sample *>(buffers[0])[i] = real[i] * float(M_SQRT2) * turn(-ports[SOAPY_SDR_RX].centre, heard++);
        return int(got);
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        // The cable starts to play only when its buffer is full, so silence pushes a burst's end out.
        std::vector<float> real(count + (flags & SOAPY_SDR_END_BURST ? RATE * CABLE_US / 1000000 : 0));
        for (size_t i = 0; i < count; i++)
            real[i] = M_SQRT2 * (static_cast<const Sample *>(buffers[0])[i] * turn(ports[SOAPY_SDR_TX].centre, said++)).real();
        if (snd_pcm_writei(output, real.data(), real.size()) >= 0) return int(count);
        return snd_pcm_prepare(output) ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_UNDERFLOW;
    }

  private:
    static constexpr unsigned CABLE_US = 80000;

    snd_pcm_t *openCable(snd_pcm_stream_t way) const {
        snd_pcm_t *pcm;
        if (snd_pcm_open(&pcm, args.at("cable").c_str(), way, 0) != 0 ||
            snd_pcm_set_params(pcm, SND_PCM_FORMAT_FLOAT, SND_PCM_ACCESS_RW_INTERLEAVED, 1, RATE, 0, CABLE_US) != 0)
            throw std::runtime_error("no cable");
        return pcm;
    }

    snd_pcm_t *input, *output;
    long long heard = 0, said = 0;
};

SoapySDR::KwargsList find(const Kwargs &args) {
    if (!(args.count("wire") || args.count("cable")) || unplugged(args)) return {};
    Kwargs found = args;
    found["label"] = "test wire";
    return {found};
}

SoapySDR::Device *make(const Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("no test wire");
    if (args.count("cable")) return new OnCable(args);
    return new OnWire(args);
}

const SoapySDR::Registry registry("testwire", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
