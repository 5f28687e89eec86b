// Numbers and times in words. Numbers keep a decimal point, like every other output.

const formats = new Map();

export function number(value, decimals = 0, fixed = false) {
  const key = `${decimals} ${fixed}`;
  if (!formats.has(key)) {
    const digits = { maximumFractionDigits: decimals, minimumFractionDigits: fixed ? decimals : 0 };
    formats.set(key, new Intl.NumberFormat("en-US", digits));
  }
  return formats.get(key).format(value);
}

export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const readoutName = (hours) => (hours === null ? "Unknown" : `${number(hours, 3)} h`);

/** Rounded down, so that a campaign never seems to have earned hours before it has. */
export const earned = (hours) => number(Math.floor(hours * 10 + 1e-3) / 10, 1, true);

const clock = new Intl.DateTimeFormat(undefined, {
  weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23",
});

export const localTime = (time) => clock.format(new Date(time));

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 1440) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  const hours = Math.round(minutes / 60);
  return `${plural(Math.floor(hours / 24), "day")} ${hours % 24} h`;
}
