// What the pages share. Names go in as text, never as markup.

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function notify(text) {
  document.querySelector("#notice").textContent = text;
}

export const token = () => sessionStorage.getItem("token") ?? undefined;

let asking;

function askForToken() {
  const input = Object.assign(element("input"), { type: "password", placeholder: "Token" });
  const form = element("form", "token", input, element("button", "", "Sign in"));
  input.ariaLabel = "Token";
  document.querySelector("main").before(form);
  input.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", input.value.replace(/[^\w-]/g, ""));
      form.remove();
      notify("");
      resolve();
    };
  });
}

/** As `fetch`, with the token, which it asks for if need be. Null if the server does not answer. */
export async function request(address, options = {}) {
  for (;;) {
    const headers = { ...options.headers, ...(token() && { Authorization: `Bearer ${token()}` }) };
    const response = await fetch(address, { ...options, headers }).catch(() => null);
    if (response?.status !== 401 && !(response?.status === 403 && token())) return response;
    notify(await response.text());
    await (asking ??= askForToken());
    asking = undefined;
  }
}

/** The sessions that this viewer may watch, or null if the server does not answer. */
export async function sessions(user) {
  const response = await request(`/v1/sessions${user ? `?user=${encodeURIComponent(user)}` : ""}`);
  if (response?.ok) return (await response.json()).sessions;
  notify(response ? await response.text() : "The server does not answer.");
  return null;
}

export async function everySecond(work) {
  for (;;) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
