-- Tables may change between versions, through migrations. The views in views.sql are stable.

CREATE TABLE campaign (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    name TEXT NOT NULL,
    -- Both NULL in a database that holds only imported results.
    plan_json TEXT,
    station_json TEXT,
    simulated INTEGER NOT NULL,
    dry_run_seed INTEGER,
    software_version TEXT NOT NULL,
    created_utc_s REAL NOT NULL,
    state TEXT NOT NULL,
    activity TEXT NOT NULL DEFAULT '',
    -- Set while the bench could not be confirmed safe.
    alarm TEXT,
    -- Set before any output or chamber is switched on, and cleared once all are confirmed off.
    energised INTEGER NOT NULL DEFAULT 0,
    clock_speed REAL NOT NULL DEFAULT 1,
    elapsed_s REAL NOT NULL DEFAULT 0,
    updated_utc_s REAL NOT NULL
);

-- The simulated bench of a dry run, as of the last commit. The runner never reads it.
CREATE TABLE bench_snapshot (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);

CREATE TABLE instruments (
    name TEXT PRIMARY KEY,
    role TEXT NOT NULL,
    driver TEXT NOT NULL,
    address TEXT NOT NULL,
    maker TEXT NOT NULL,
    model TEXT NOT NULL,
    serial TEXT NOT NULL,
    firmware TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    attested INTEGER NOT NULL,
    calibrated_on TEXT,
    calibration_due TEXT,
    protections TEXT NOT NULL
);

CREATE TABLE parts (
    name TEXT PRIMARY KEY,
    banks INTEGER,
    rows INTEGER,
    columns INTEGER,
    width_bits INTEGER,
    dies INTEGER
);

CREATE TABLE boards (
    name TEXT PRIMARY KEY,
    chamber TEXT NOT NULL,
    -- 'supply' (a short, a trip or runaway current), 'temperature', 'tester' or 'station'.
    isolated_cause TEXT,
    isolated_reason TEXT
);

CREATE TABLE devices (
    id INTEGER PRIMARY KEY,
    serial TEXT NOT NULL UNIQUE,
    part TEXT REFERENCES parts,
    cell TEXT,
    board TEXT REFERENCES boards,
    site INTEGER,
    lot TEXT NOT NULL DEFAULT '',
    wafer_lot TEXT NOT NULL DEFAULT '',
    assembly_lot TEXT NOT NULL DEFAULT '',
    package TEXT NOT NULL DEFAULT '',
    process_flow TEXT NOT NULL DEFAULT '',
    bit_location INTEGER NOT NULL DEFAULT 0,
    pulled_reason TEXT,
    discounted_reason TEXT
);

CREATE TABLE steps (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    readout_hours REAL NOT NULL,
    json TEXT NOT NULL,
    estimated_s REAL NOT NULL,
    -- Stress added to an interval whose readout window was missed.
    make_up_s REAL NOT NULL DEFAULT 0,
    -- How far an ATE readout has come: 'leaving', 'away', 'started', 'tested', 'back' or 'checked'.
    stage TEXT,
    done_elapsed_s REAL
);
CREATE INDEX steps_to_do ON steps (id) WHERE done_elapsed_s IS NULL;

CREATE TABLE imports (
    id INTEGER PRIMARY KEY,
    -- Of the results. It repeats only where a person said that two readouts gave the same.
    sha256 TEXT NOT NULL,
    file_name TEXT NOT NULL,
    format TEXT NOT NULL,
    readout_hours REAL,
    temperature_c REAL,
    utc_s REAL NOT NULL
);

CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    step_id INTEGER REFERENCES steps,
    import_id INTEGER REFERENCES imports,
    device_id INTEGER NOT NULL REFERENCES devices,
    test TEXT NOT NULL,
    -- 'functional', 'bit-location', 'retention', 'shmoo', or 'bin' for an ATE's summary of others.
    kind TEXT NOT NULL,
    readout_hours REAL,
    temperature_c REAL,
    voltage_v REAL,
    pattern TEXT NOT NULL,
    pause_s REAL NOT NULL DEFAULT 0,
    write_rate_mhz REAL,
    read_rate_mhz REAL,
    refresh_period_ms REAL,
    attempt INTEGER NOT NULL DEFAULT 1,
    -- 0 once a retest or a repeated readout has replaced this run.
    final INTEGER NOT NULL DEFAULT 1,
    status TEXT NOT NULL CHECK (status IN ('measured', 'not measured', 'station error')),
    -- An ATE may give a verdict and no count. Both are NULL unless the run was measured.
    passed INTEGER,
    failing_bits INTEGER,
    located_bits INTEGER NOT NULL DEFAULT 0,
    max_located_words INTEGER,
    -- This run's bits are `located_bits` consecutive rows of `bits` from here.
    first_bit_id INTEGER,
    measured_temperature_c REAL,
    measured_voltage_v REAL,
    stress_hours REAL,
    note TEXT,
    utc_s REAL NOT NULL
);
CREATE INDEX runs_by_step ON runs (step_id);

-- From the lowest bit: expected 2 (2 = unknown), dq 8, column 16, row 22, bank 7, element 8.
CREATE TABLE bits (id INTEGER PRIMARY KEY, packed INTEGER NOT NULL);

-- The last three sums are over earned time, so dividing by earned_s gives a mean.
CREATE TABLE stress (
    step_id INTEGER NOT NULL REFERENCES steps,
    device_id INTEGER NOT NULL REFERENCES devices,
    temperature_c REAL NOT NULL,
    voltage_v REAL NOT NULL,
    attested INTEGER NOT NULL,
    -- The device's total stress hours when the stress loop first read it wrong in this interval.
    first_failure_hours REAL,
    earned_s REAL NOT NULL DEFAULT 0,
    temperature_c_s REAL NOT NULL DEFAULT 0,
    voltage_v_s REAL NOT NULL DEFAULT 0,
    power_w_s REAL NOT NULL DEFAULT 0,
    PRIMARY KEY (device_id, step_id)
) WITHOUT ROWID;

CREATE TABLE parametrics (
    id INTEGER PRIMARY KEY,
    step_id INTEGER REFERENCES steps,
    import_id INTEGER REFERENCES imports,
    -- NULL for a measurement of a whole board.
    device_id INTEGER REFERENCES devices,
    board TEXT,
    test TEXT NOT NULL,
    name TEXT NOT NULL,
    readout_hours REAL,
    temperature_c REAL,
    voltage_v REAL,
    attempt INTEGER NOT NULL DEFAULT 1,
    final INTEGER NOT NULL DEFAULT 1,
    status TEXT NOT NULL CHECK (status IN ('measured', 'not measured', 'station error')),
    value REAL,
    unit TEXT NOT NULL DEFAULT '',
    low_limit REAL,
    high_limit REAL,
    passed INTEGER,
    stress_hours REAL,
    note TEXT,
    utc_s REAL NOT NULL
);

CREATE TABLE sources (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL CHECK (kind IN ('chamber', 'thermocouple', 'rail')),
    name TEXT NOT NULL,
    board TEXT,
    UNIQUE (kind, name)
);

CREATE TABLE polls (
    id INTEGER PRIMARY KEY,
    elapsed_s REAL NOT NULL,
    utc_s REAL NOT NULL,
    step_id INTEGER
);

-- `value` and `setpoint` are volts for a rail and °C otherwise. No row means no reply.
CREATE TABLE readings (
    poll_id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    value REAL,
    setpoint REAL,
    current_a REAL,
    PRIMARY KEY (poll_id, source_id)
) WITHOUT ROWID;

-- The extremes of the readings in each ten minutes, so that charts are quick and hide nothing.
CREATE TABLE spans (
    source_id INTEGER NOT NULL,
    start_s INTEGER NOT NULL,
    min_value REAL,
    max_value REAL,
    min_setpoint REAL,
    max_setpoint REAL,
    min_current_a REAL,
    max_current_a REAL,
    PRIMARY KEY (source_id, start_s)
) WITHOUT ROWID;

CREATE TABLE event_log (
    id INTEGER PRIMARY KEY,
    elapsed_s REAL,
    utc_s REAL NOT NULL,
    severity TEXT NOT NULL CHECK (severity IN ('info', 'warning', 'deviation', 'alarm')),
    kind TEXT NOT NULL,
    subject TEXT,
    message TEXT NOT NULL
);

-- How other processes speak to a running campaign.
CREATE TABLE requests (
    id INTEGER PRIMARY KEY,
    action TEXT NOT NULL CHECK (action IN ('pause', 'resume', 'stop', 'trip')),
    utc_s REAL NOT NULL
);

CREATE TABLE prompts (
    id INTEGER PRIMARY KEY,
    question TEXT NOT NULL,
    asked_utc_s REAL NOT NULL,
    open INTEGER NOT NULL DEFAULT 1,
    answer TEXT
);
