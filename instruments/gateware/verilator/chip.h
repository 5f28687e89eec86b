// An SDR SDRAM at its pins. It needs its start-up sequence, checks timing, and forgets.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "design.h"

constexpr uint64_t WORD_MASK = ~0ull >> (64 - WIDTH_BITS);
constexpr double CLOCK_NS = 1e9 / CLOCK_HZ;

// The levels of RAS#, CAS# and WE#, in that order.
enum class Command { SetMode, Refresh, Precharge, Activate, Write, Read, Terminate, Nothing };

struct Pins {
    bool selected, cke;
    Command command;
    uint64_t a, ba, dq;
};

class Chip {
  public:
    struct WeakCell {
        uint64_t column, dq, decays_to;
        double after_ns;
    };

    bool present = true;
    uint64_t dq_stuck_low = 0, dq_stuck_high = 0, dq_open = 0;
    uint64_t address_stuck_low = 0, shorted_pins = 0;

    void stick(uint64_t address, uint64_t dq, bool value) {
        auto& [mask, levels] = stuck[address];
        mask |= 1ull << dq;
        levels = (levels & ~(1ull << dq)) | uint64_t(value) << dq;
    }

    void weaken(uint64_t address, uint64_t dq, uint64_t decays_to, double after_ns) {
        pages[address / COLUMNS].weak.push_back({address % COLUMNS, dq, decays_to, after_ns});
    }

    void lose_power() {
        for (auto& page : pages) page.words.clear();
        banks = {};
        cas_latency = start_up_refreshes = clocks_with_cke = 0;
        precharged = false;
    }

    void complain(const char* what) { violations.insert(what); }

    // One rising edge of the chip's clock. Returns whether it drives DQ until the next one.
    bool clock(uint64_t now, Pins pins, uint64_t& dq) {
        if (!present) return false;
        now_ns = now * CLOCK_NS;
        if (pins.selected && pins.command != Command::Nothing) {
            if (!pins.cke || !clocks_with_cke) complain("a command with CKE low");
            else obey(pins);
        }
        clocks_with_cke = pins.cke ? clocks_with_cke + 1 : 0;
        Output output = outputs[0];
        outputs = {outputs[1], outputs[2], Output{}};
        if (output.valid) dq = (dq & dq_open) | (output.word & ~dq_open);
        return output.valid;
    }

    std::string observe() {
        std::ostringstream json;
        json.precision(12);
        json << "{\"writes\":" << seen.writes << ",\"reads\":" << seen.reads
             << ",\"refreshes\":" << seen.refreshes << ",\"access_span_s\":"
             << (seen.last_access_ns - seen.first_access_ns) / 1e9
             << ",\"cas_latency\":" << cas_latency;
        // Over all rows: each one's longest wait from one refresh command to the next.
        auto [least, most] = std::minmax_element(seen.waits_ns.begin(), seen.waits_ns.end());
        json << ",\"longest_wait_s\":[" << *least / 1e9 << "," << *most / 1e9 << "]";
        json << ",\"violations\":[";
        const char* separator = "";
        for (auto& what : violations) json << separator << '"' << what << '"', separator = ",";
        json << "]}";
        seen = {};
        violations.clear();
        return json.str();
    }

  private:
    static constexpr double LONG_AGO_NS = -1e9, POWER_UP_NS = 200e3, MAX_OPEN_NS = 100e3;
    static constexpr uint64_t A10 = 1 << 10;

    struct Page {
        std::vector<uint64_t> words;  // Allocated when first used, so a part has its real size.
        std::vector<WeakCell> weak;
        double restored_ns = 0;
    };
    struct Bank {
        bool open = false;
        uint64_t page = 0;
        double opened_ns = LONG_AGO_NS, closed_ns = LONG_AGO_NS, written_ns = LONG_AGO_NS;
    };
    struct Output {
        bool valid = false;
        uint64_t word = 0;
    };
    struct Seen {
        uint64_t writes = 0, reads = 0, refreshes = 0;
        double first_access_ns = 0, last_access_ns = 0;
        std::vector<double> waits_ns = std::vector<double>(ROWS);
        std::vector<double> refreshed_ns = std::vector<double>(ROWS, -1);
    };

    std::vector<Page> pages = std::vector<Page>(ROWS * BANKS);
    std::map<uint64_t, std::pair<uint64_t, uint64_t>> stuck;
    std::array<Bank, BANKS> banks{};
    std::array<Output, 3> outputs{};
    std::set<std::string> violations;
    Seen seen;
    uint64_t cas_latency = 0, start_up_refreshes = 0, clocks_with_cke = 0, refresh_row = 0;
    uint64_t noise = 0x2545F4914F6CDD1D;
    bool precharged = false;
    double now_ns = 0, activated_ns = LONG_AGO_NS, refreshed_ns = LONG_AGO_NS;
    double mode_set_ns = LONG_AGO_NS;

    void require_since(double then_ns, double least_ns, const char* rule) {
        if (now_ns - then_ns < least_ns - 1e-3) complain(rule);
    }

    uint64_t random_word() {
        noise = noise * 6364136223846793005 + 1442695040888963407;
        return (noise ^ noise >> 29) & WORD_MASK;
    }

    void obey(Pins pins) {
        require_since(refreshed_ns, T_RFC_NS, "tRFC");
        require_since(mode_set_ns, 2 * CLOCK_NS, "tMRD");
        if (!precharged && clocks_with_cke * CLOCK_NS < POWER_UP_NS)
            complain("a command within 200 us of power-up");
        uint64_t a = pins.a;
        if ((a & shorted_pins) != shorted_pins) a &= ~shorted_pins;
        Bank& bank = banks[pins.ba];
        switch (pins.command) {
        case Command::Precharge:
            if (!(a & A10)) return close(bank);
            for (auto& each : banks) close(each);
            precharged = true;
            return;
        case Command::Refresh: return refresh();
        case Command::SetMode: return set_mode(pins.a, pins.ba);
        case Command::Activate: return activate(bank, a % ROWS * BANKS + pins.ba);
        case Command::Write:
        case Command::Read: return access(bank, a, pins);
        default: complain("burst terminate");
        }
    }

    void require_all_closed() {
        for (auto& bank : banks) {
            if (bank.open) complain("refresh or mode with a row open");
            require_since(bank.closed_ns, T_RP_NS, "tRP");
        }
    }

    void set_mode(uint64_t mode, uint64_t ba) {
        require_all_closed();
        mode_set_ns = now_ns;
        if (start_up_refreshes < 8) return complain("mode set before precharge and 8 refreshes");
        if (ba || (mode != 0x20 && mode != 0x30)) return complain("an unexpected mode");
        cas_latency = mode >> 4;
    }

    void refresh() {
        require_all_closed();
        refreshed_ns = now_ns;
        start_up_refreshes += precharged;
        for (uint64_t bank = 0; bank < BANKS; bank++) restore(pages[refresh_row * BANKS + bank]);
        double &last_ns = seen.refreshed_ns[refresh_row], &wait_ns = seen.waits_ns[refresh_row];
        if (last_ns >= 0) wait_ns = std::max(wait_ns, now_ns - last_ns);
        last_ns = now_ns;
        seen.refreshes++;
        refresh_row = (refresh_row + 1) % ROWS;
    }

    // Sensing a row writes back what its cells hold by then, right or wrong.
    void restore(Page& page) {
        for (auto& cell : page.weak) {
            if (page.words.empty() || now_ns - page.restored_ns <= cell.after_ns) continue;
            uint64_t& word = page.words[cell.column];
            word = (word & ~(1ull << cell.dq)) | cell.decays_to << cell.dq;
        }
        page.restored_ns = now_ns;
    }

    void activate(Bank& bank, uint64_t page) {
        if (bank.open) complain("activate with a row open");
        require_since(bank.closed_ns, T_RP_NS, "tRP");
        require_since(activated_ns, T_RRD_NS, "tRRD");
        bank.open = true;
        bank.page = page & ~(address_stuck_low / COLUMNS);
        bank.opened_ns = activated_ns = now_ns;
        restore(pages[bank.page]);
    }

    void close(Bank& bank) {
        if (!bank.open) return;
        require_since(bank.opened_ns, T_RAS_NS, "tRAS");
        require_since(bank.written_ns, T_WR_NS, "tWR");
        if (now_ns - bank.opened_ns > MAX_OPEN_NS) complain("a row open for over 100 us");
        bank.open = false;
        bank.closed_ns = pages[bank.page].restored_ns = now_ns;
    }

    void access(Bank& bank, uint64_t a, const Pins& pins) {
        bool writes = pins.command == Command::Write;
        if (!seen.writes && !seen.reads) seen.first_access_ns = now_ns;
        seen.last_access_ns = now_ns;
        (writes ? seen.writes : seen.reads)++;
        if (!cas_latency || !bank.open) {
            complain(cas_latency ? "an access with no row open" : "an access before start-up");
            if (!writes) outputs[1] = {true, random_word()};
            return;
        }
        if (a & A10) complain("auto precharge");
        require_since(bank.opened_ns, T_RCD_NS, "tRCD");

        uint64_t column = ((a & (A10 - 1)) | (a >> 11 << 10)) % COLUMNS & ~address_stuck_low;
        auto& words = pages[bank.page].words;
        while (words.size() < COLUMNS) words.push_back(random_word());
        if (writes) {
            if (outputs[0].valid || outputs[1].valid) complain("a write cuts a read short");
            words[column] = pins.dq;
            bank.written_ns = now_ns;
            return;
        }
        uint64_t word = words[column];
        if (auto cell = stuck.find(bank.page * COLUMNS + column); cell != stuck.end())
            word = (word & ~cell->second.first) | cell->second.second;
        // Data leaves one edge early, to be valid at the edge that the latency names.
        outputs[cas_latency - 1] = {true, (word & ~dq_stuck_low) | dq_stuck_high};
    }
};
