// The SEIR equations, by the midpoint method in steps of a twentieth of a day.
explorer("epidemic", ({ slider }) => {
  const [N, FIRST, STEPS] = [10000, 10, 20];
  const days = (n) => `${n} day${n === 1 ? "" : "s"}`;
  const r0 = slider("R₀", range(56).map((i) => (i + 5) / 10), 2.5);
  const latent = slider("Latent period", range(10).map((i) => i + 1), 3, days);
  const infectious = slider("Infectious period", range(10).map((i) => i + 1), 5, days);
  const immune = slider("Immune at the start", range(19).map((i) => i / 20), 0, percent);

  return (width) => {
    const [sigma, gamma] = [1 / latent(), 1 / infectious()], beta = r0() * gamma;
    const slopes = ([S, E, I]) => {
      const infection = (beta * S * I) / N;
      return [-infection, infection - sigma * E, sigma * E - gamma * I];
    };
    const move = (state, by, dt) => state.map((value, i) => value + dt * by[i]);
    let state = [N * (1 - immune()) - FIRST, 0, FIRST];
    const path = [state];
    while (path.length < 60 || state[1] + state[2] > 0.1) {
      for (const _ of range(STEPS)) {
        state = move(state, slopes(move(state, slopes(state), 0.5 / STEPS)), 1 / STEPS);
      }
      path.push(state);
    }

    const curve = (of) => path.map((values, day) => [day, of(values)]);
    const infected = path.map(([, E, I]) => E + I), peak = Math.max(...infected);
    const [last, threshold, start] = [path.length - 1, N / r0(), (r0() * path[0][0]) / N];
    const marks = [
      { line: curve(([S]) => S), colour: BLUE, label: "susceptible" },
      { line: curve(([, E, I]) => E + I), colour: RED, label: "infected (E + I)" },
      { line: curve((values) => N - sum(values)), colour: GREEN, label: "immune" },
    ];
    if (r0() > 1) {
      const line = [[0, threshold], [last, threshold]];
      marks.push({ line, colour: INK, dash: "5 4", weight: 1, label: "susceptible = N / R₀" });
    }
    const turn = start > 1
      ? `The number infected peaks at ${whole(peak)} on day ${infected.indexOf(peak)}, as the
         susceptible fall through the threshold.`
      : "The outbreak fades from the first day.";
    const more = whole(path[0][0] - state[0]);
    return {
      charts: [{
        width, height: 280, marks,
        x: { from: 0, to: last, label: "Day" }, y: { from: 0, to: N, label: "People" },
      }],
      words: `At the start each case infects ${start.toFixed(2)} others. ${turn}
        In all, ${more} more ${more === "1" ? "person catches" : "people catch"} it.`,
    };
  };
});
