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
//   refuse=HZ      a listed rate that it does not take, which it tells only in its log
//   model=NAME     the ways of a real driver, as read in its source:
//     hackrf       sends only whole buffers, ignores the end of a burst, and underflows while idle
//     redpitaya    plays 2,048 samples for any write, stale ones included, and keeps no events
//     usrp         has rates that are not whole numbers
//     sdrplay      receives only; its gains are reductions, and its filter is narrower than its rate
//     rtlsdr       receives only, and from 24 MHz up unless the setting direct_samp is made
//
// Stations on one wire must run at one rate. With TESTWIRE_SDRPLAY=FILE in the environment, the
// driver also answers to the name sdrplay, as that model on that wire.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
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
#include <utility>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
using SoapySDR::Stream;

constexpr long long CABLE_RATE = 250000;
constexpr long long RING = 1 << 21; // how far a reader may fall behind, with the writer's lead
constexpr long long BUFFER = 1 << 18;
constexpr double LATENCY_S = 0.01;
constexpr size_t MTU = 700, HACKRF_BLOCK = 131072, RED_PITAYA_BLOCK = 2048;

// A slot counts only while it bears the time that is asked for, so nothing needs clearing.
struct Slot {
    long long time;
    Sample value;
};

long long now(double rate) {
    const auto since = std::chrono::steady_clock::now().time_since_epoch();
    return static_cast<long long>(std::chrono::duration<double>(since).count() * rate);
}

void sleepUntil(long long time, double rate) {
    std::this_thread::sleep_for(std::chrono::duration<double>(double(time - now(rate)) / rate));
}

// An oscillator whose phase depends only on the time, so that all stations agree on it.
class Oscillator {
  public:
    Oscillator(double hz, long long time, double rate)
        : phasor(std::polar(1.0, 2 * M_PI * double(std::fmod((long double)hz * time / rate, 1.0L)))),
          step(std::polar(1.0, 2 * M_PI * hz / rate)) {}
    Sample next() { return Sample(std::exchange(phasor, phasor * step)); }

  private:
    std::complex<double> phasor, step;
};

std::string option(const Kwargs &args, const std::string &key, const std::string &otherwise) {
    return args.count(key) ? args.at(key) : otherwise;
}

bool unplugged(const Kwargs &args) {
    return args.count("unplug") && access(args.at("unplug").c_str(), F_OK) == 0;
}

// The settings, which are the same whatever the radio is wired to.
class Radio : public SoapySDR::Device {
  public:
    explicit Radio(const Kwargs &args) : args(args), model(option(args, "model", "")) {
        SoapySDR::log(SOAPY_SDR_INFO, "test wire is open");
    }

    std::string getDriverKey() const override { return model.empty() ? "testwire" : model; }
    size_t getNumChannels(int way) const override {
        const bool listens = model == "sdrplay" || model == "rtlsdr" || option(args, "transmit", "1") != "1";
        return way == SOAPY_SDR_RX || !listens;
    }
    bool getFullDuplex(int, size_t) const override { return model != "hackrf"; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"LINE", "OPEN"}; }
    void setAntenna(int way, size_t, const std::string &name) override { ports[way].connected = name == "LINE"; }

    // SoapySDR itself spreads an overall gain over these.
    std::vector<std::string> listGains(int, size_t) const override {
        if (model == "sdrplay") return {"IFGR", "RFGR"};
        return {"PGA"};
    }
    SoapySDR::Range getGainRange(int, size_t, const std::string &name) const override {
        return name == "IFGR" ? SoapySDR::Range(20, 59) : name == "RFGR" ? SoapySDR::Range(0, 9) : SoapySDR::Range(-20, 20);
    }
    SoapySDR::Range getGainRange(int way, size_t channel) const override {
        return model == "sdrplay" ? Device::getGainRange(way, channel) : getGainRange(way, channel, "PGA");
    }
    void setGain(int way, size_t channel, double db) override {
        if (model == "sdrplay") return Device::setGain(way, channel, db);
        ports[way].gain = std::pow(10, db / 20);
    }
    void setGain(int way, size_t, const std::string &name, double reduction) override {
        reductions[name] = reduction;
        ports[way].gain = std::pow(10, (50 - reductions["IFGR"] - reductions["RFGR"]) / 20);
    }
    double getGain(int, size_t, const std::string &name) const override { return reductions.at(name); }

    std::vector<double> listSampleRates(int, size_t) const override {
        if (model == "usrp") return {100e6 / 512, 100e6 / 510, 100e6 / 256};
        if (model == "sdrplay") return {62.5e3, 125e3, 250e3, 500e3, 1e6, 2e6};
        return {50e3, 100e3, 250e3, 1250e3};
    }
    void setSampleRate(int way, size_t, double rate) override {
        if (rate == std::stod(option(args, "refuse", "0"))) return SoapySDR::log(SOAPY_SDR_WARNING, "that rate will not do");
        const auto rates = listSampleRates(way, 0);
        if (std::count(rates.begin(), rates.end(), rate) == 0) throw std::runtime_error("unlisted rate");
        ports[way].rate = rate;
        setBandwidth(way, 0, rate);
    }
    double getSampleRate(int way, size_t) const override { return ports[way].rate; }
    std::vector<double> listBandwidths(int, size_t) const override {
        if (model == "sdrplay") return {200e3, 300e3, 600e3, 1536e3};
        return {};
    }
    void setBandwidth(int way, size_t, double hz) override {
        for (const double listed : listBandwidths(way, 0))
            if (listed <= std::max(hz, 200e3)) ports[way].width = listed;
    }
    double getBandwidth(int way, size_t) const override { return ports[way].width; }

    void writeSetting(const std::string &key, const std::string &value) override {
        if (model == "rtlsdr" && key == "direct_samp") direct = value;
    }
    std::string readSetting(const std::string &key) const override { return key == "direct_samp" ? direct : ""; }
    double getFrequency(int way, size_t) const override { return ports[way].centre; }
    SoapySDR::RangeList getFrequencyRange(int way, size_t) const override {
        if (model == "rtlsdr") return {{direct == "0" ? 24e6 : 0, 1764e6}};
        return {{model == "sdrplay" || model == "hackrf" ? 1e3 : ports[way].rate / 2, 60e6}};
    }
    void setFrequency(int way, size_t, double hz, const Kwargs &) override {
        if (hz >= getFrequencyRange(way, 0)[0].minimum()) ports[way].centre = std::llround(hz);
    }

    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32 || (args.count("cable") && ports[way].rate != CABLE_RATE))
            throw std::runtime_error("unsupported stream");
        return reinterpret_cast<Stream *>(&ports[way]);
    }
    // A Red Pitaya's driver leaves this at SoapySDR's default.
    size_t getStreamMTU(Stream *) const override { return model == "hackrf" ? HACKRF_BLOCK : model == "redpitaya" ? 1024 : MTU; }
    int activateStream(Stream *, int, long long, size_t) override { return 0; }
    int deactivateStream(Stream *, int, long long) override { return 0; }

  protected:
    struct Port {
        double rate = 100e3, width = 0;
        long long centre = 600000;
        float gain = 1;
        bool connected = true;
    };
    const Kwargs args;
    const std::string model;
    Port ports[2];
    std::map<std::string, double> reductions{{"IFGR", 50}, {"RFGR", 0}};
    std::string direct = "0";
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
        const Port &port = ports[SOAPY_SDR_RX];
        if (heard == 0) heard = now(port.rate);
        if (faults && ++reads % 41 == 0) return SOAPY_SDR_TIMEOUT;
        if ((faults && reads % 500 == 100) || now(port.rate) - heard > RING - 2 * BUFFER) {
            heard = std::max<long long>(heard + MTU, now(port.rate) - BUFFER);
            SoapySDR::log(SOAPY_SDR_SSI, "O");
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, MTU);
        sleepUntil(heard + count, port.rate);
        Oscillator oscillator(-port.centre - offset, heard, port.rate);
        for (size_t i = 0; i < count; i++, heard++) {
            Sample sum(noise(random), noise(random));
            for (int from = 0; from < 2 && port.connected; from++) {
                const Slot &slot = rings[from * RING + heard % RING];
                if (slot.time == heard) sum += slot.value * (from == station ? 1.0f : 0.1f);
            }
            static_cast<Sample *>(buffers[0])[i] = sum * port.gain * oscillator.next() + dc;
        }
        return int(count);
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        if (unplugged(args)) return SOAPY_SDR_STREAM_ERROR;
        if (model == "hackrf") return writeWholeBuffers(samples, count);
        if (model == "redpitaya") return writeOverStale(samples, count);
        if (count > MTU) return SOAPY_SDR_STREAM_ERROR;
        if (faults && ++writes % 97 == 0) return SOAPY_SDR_TIMEOUT;
        if (faults && writes % 3 == 0) count = (count + 1) / 2;
        if (inBurst && faults && writes % 1000 == 200) {
            said += MTU;
            underflow = true;
        }
        play(samples, count);
        inBurst = !(flags & SOAPY_SDR_END_BURST);
        return int(count);
    }

    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        if (model == "redpitaya") return SOAPY_SDR_NOT_SUPPORTED;
        return underflow.exchange(false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

  private:
    static constexpr size_t BYTES = 2 * RING * sizeof(Slot);

    // Puts samples on the wire, straight after the last unless those have run out.
    void play(const Sample *samples, size_t count) {
        const Port &port = ports[SOAPY_SDR_TX];
        const bool isDry = said < now(port.rate);
        if (isDry && (inBurst || model == "hackrf")) underflow = true;
        if (isDry) said = now(port.rate) + static_cast<long long>(LATENCY_S * port.rate);
        sleepUntil(said - BUFFER, port.rate);
        Oscillator oscillator(port.centre + offset, said, port.rate);
        for (size_t i = 0; i < count; i++, said++) {
            const Sample value = samples[i] * port.gain * oscillator.next();
            if (port.connected) rings[station * RING + said % RING] = {said, value};
        }
    }

    int writeWholeBuffers(const Sample *samples, size_t count) {
        const long long time = now(1e3);
        if (!block.empty() && time - filledAt > 200) SoapySDR::log(SOAPY_SDR_WARNING, "a tail was left waiting");
        filledAt = time;
        count = std::min(count, HACKRF_BLOCK - block.size());
        block.insert(block.end(), samples, samples + count);
        if (block.size() == HACKRF_BLOCK) {
            play(block.data(), block.size());
            block.clear();
        }
        return int(count);
    }

    int writeOverStale(const Sample *samples, size_t count) {
        block.resize(RED_PITAYA_BLOCK);
        for (size_t done = 0; done < count; done += RED_PITAYA_BLOCK) {
            const size_t fresh = std::min(count - done, RED_PITAYA_BLOCK);
            if (fresh < RED_PITAYA_BLOCK) SoapySDR::log(SOAPY_SDR_WARNING, "stale samples were played");
            std::copy_n(samples + done, fresh, block.begin());
            play(block.data(), block.size());
        }
        return int(count);
    }

    const int station;
    const long long offset;
    const float dc;
    const bool faults;
    Slot *rings;
    long long heard = 0, said = 0, reads = 0, writes = 0, filledAt = 0;
    std::vector<Sample> block;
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
        Oscillator oscillator(-ports[SOAPY_SDR_RX].centre, std::exchange(heard, heard + got), CABLE_RATE);
        for (long i = 0; i < got; i++)
            static_cast<Sample *>(buffers[0])[i] = real[i] * float(M_SQRT2) * oscillator.next();
        return int(got);
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        // The cable starts to play only when its buffer is full, so silence pushes a burst's end out.
        std::vector<float> real(count + (flags & SOAPY_SDR_END_BURST ? CABLE_RATE * CABLE_US / 1000000 : 0));
        Oscillator oscillator(ports[SOAPY_SDR_TX].centre, std::exchange(said, said + count), CABLE_RATE);
        for (size_t i = 0; i < count; i++)
            real[i] = M_SQRT2 * (static_cast<const Sample *>(buffers[0])[i] * oscillator.next()).real();
        if (snd_pcm_writei(output, real.data(), real.size()) >= 0) return int(count);
        return snd_pcm_prepare(output) ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_UNDERFLOW;
    }

  private:
    static constexpr unsigned CABLE_US = 80000;

    snd_pcm_t *openCable(snd_pcm_stream_t way) const {
        snd_pcm_t *pcm;
        if (snd_pcm_open(&pcm, args.at("cable").c_str(), way, 0) != 0 ||
            snd_pcm_set_params(pcm, SND_PCM_FORMAT_FLOAT, SND_PCM_ACCESS_RW_INTERLEAVED, 1, CABLE_RATE, 0, CABLE_US) != 0)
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

Kwargs asSdrplay() { return {{"model", "sdrplay"}, {"wire", getenv("TESTWIRE_SDRPLAY")}}; }

const SoapySDR::Registry *const sdrplay =
    !getenv("TESTWIRE_SDRPLAY") ? nullptr
                                : new SoapySDR::Registry(
                                      "sdrplay", [](const Kwargs &) { return find(asSdrplay()); },
                                      [](const Kwargs &) { return make(asSdrplay()); }, SOAPY_SDR_ABI_VERSION);

} // namespace
